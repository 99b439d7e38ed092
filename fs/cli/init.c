#include <errno.h>

#include "backend/base/text.h"
#include "backend/base/units.h"
#include "backend/pool/members.h"
#include "fs/cli/common/changes.h"
#include "fs/cli/common/meter.h"
#include "fs/cli/common/output.h"
#include "fs/cli/common/passphrase.h"
#include "fs/cli/plan/risk_report.h"
#include "fs/service/configure.h"
#include "fs/service/device_notices.h"
#include "fs/service/service.h"
#include "fs/service/status.h"

static int gather_changes(const struct cli *cli, json_t *changes, struct error *error)
{
    const char *word;
    for (size_t i = 0; (word = cli_value_at(cli, "set", i)); i++)
        TRY(changes_add_word(changes, word, error));
    for (size_t i = 0; (word = cli_value_at(cli, "backup", i)); i++) {
        if (!*word)
            return cli_usage(error, "--backup needs a URL, such as s3://BUCKET/PREFIX");
        TRY(changes_add(changes, "backup.url", word, error));
    }
    return 0;
}

static int attach(const struct cli *cli, struct service *service, const char *passphrase,
                  struct error *error)
{
    AUTO(json_decref) json_t *changes = json_object();
    TRY(gather_changes(cli, changes, error));
    AUTO(remote_discard) struct remote *remote = NULL;
    TRY(remote_connect(service_socket(service), &remote, error));
    return changes_apply(cli, remote, changes, passphrase, error);
}

static void describe_prospect(const json_t *status, const char *path, struct buffer *text)
{
    AUTO(free) char *odds = risk_report_line(status);
    AUTO(free) char *suggestion = risk_report_suggestion(wire_get(status, "durability"), path);
    buffer_printf(text, "The %s.\n", odds);
    if (suggestion)
        buffer_printf(text, "%s\n", suggestion);
}

/* Kept for after the last commit, so that nothing is announced that might not last. */
static void describe(struct service *service, const json_t *status, const char *url, bool encrypted,
                     struct buffer *text)
{
    struct pool *pool = service_pool(service);
    struct pool_space space;
    pool_space(pool, &space);
    size_t count;
    AUTO(free) struct disk_info *disks = pool_disks(pool, &count);
    AUTO(free) char *word = text_shell_word(disks[0].path);
    bool single = settings_integer(pool_settings(pool), "copies") == 1;
    buffer_printf(text, "Made a pool of %zu disk%s, with room for %s in %s.\n", count,
                  count == 1 ? "" : "s", units_size(space.free_bytes).text,
                  single ? "a single copy" : "two copies");
    if (!*url)
        buffer_printf(text, "It has no backup. To add one: tierfs set %s backup.url=URL\n", word);
    else
        buffer_printf(text, "Its backup goes to %s, %s\n", url,
                      encrypted ? "encrypted.\nKeep the passphrase away from this machine: without "
                                  "it, nothing can be restored."
                                : "NOT encrypted.");
    describe_prospect(status, disks[0].path, text);
    buffer_printf(text, "To mount it: tierfs mount %s DIR\n", word);
}

static int create(const struct cli *cli, struct settings *settings, const char *passphrase,
                  struct error *error)
{
    /* The pool gets its URL together with the backup's key. */
    AUTO(free) char *url = settings_text(settings, "backup.url");
    TRY(settings_set(settings, "backup.url", "", error));
    /* Ctrl-C must leave a whole pool or none. */
    AUTO(meter_stop) struct meter *meter = meter_start();
    struct service_options options = {cli->operands, cli->operand_count, .create = settings};
    struct service *service;
    TRY(service_open(&options, &service, error));
    int result = progress_report(meter_progress(meter), NULL, 0, 0);
    if (result == 0 && *url)
        result = attach(cli, service, passphrase, error);
    if (result < 0) {
        service_destroy(service);
        return result;
    }
    AUTO(json_decref) json_t *status = status_collect(service);
    device_notices_log(status);
    AUTO_BUFFER struct buffer text = {0};
    describe(service, status, url, passphrase != NULL, &text);
    TRY(service_close(service, error));
    output_text((char *)text.data);
    return 0;
}

static int run_init(const struct cli *cli, struct error *error)
{
    AUTO(json_decref) json_t *changes = json_object();
    AUTO(settings_free) struct settings *settings = settings_new();
    TRY(gather_changes(cli, changes, error));
    TRY(cli_typed(configure_try(settings, changes, cli->operand_count, error)));
    AUTO(passphrase_free) char *passphrase = NULL;
    if (!settings_is(settings, "backup.url", ""))
        TRY(changes_passphrase(cli, &passphrase, error));
    else if (cli_has(cli, "passphrase-file"))
        return cli_usage(error, "only a backup is encrypted, so --passphrase-file needs --backup");
    return create(cli, settings, passphrase, error);
}

const struct cli_command init_commands[] = {
    {
        .name = "init",
        .usage = "[--backup URL] [--no-encryption] [--set KEY=VALUE]... DISK...",
        .summary = "make a pool of disks",
        .details =
            "Each DISK is a directory on a filesystem of its own; the pool keeps to a folder\n"
            "named tierfs in it. One disk alone needs --set copies=1. A backup is tested at\n"
            "once, and needs a passphrase: from TIERFS_PASSPHRASE, a file or a prompt.",
        .example = "tierfs init --backup s3://my-bucket/tank /mnt/disk1 /mnt/disk2 /mnt/disk3",
        .options = CLI_OPTIONS({"backup", "URL", "keep a backup at URL", 0},
                               {"set", "KEY=VALUE", "give a setting; may be repeated", 0},
                               PASSPHRASE_OPTION, CHANGES_NO_ENCRYPTION),
        .least = 1,
        .most = CLI_ANY,
        .run = run_init,
    },
    {0},
};
