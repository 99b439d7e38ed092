#include "backend/base/settings.h"
#include "fs/cli/common/changes.h"
#include "fs/cli/common/output.h"
#include "fs/cli/common/passphrase.h"

static int run_get(const struct cli *cli, struct error *error)
{
    const char *wanted = cli->operand_count > 1 ? cli->operands[1] : NULL;
    if (wanted)
        TRY(cli_typed(settings_known(wanted, error)));
    AUTO(json_decref) json_t *answer = NULL;
    struct remote_options pool = {cli->operands[0], .read_only = true};
    TRY(remote_once(&pool, &(struct wire_request){"get", .result = &answer}, error));

    json_t *settings = json_object_get(answer, "settings");
    if (wanted) {
        json_t *value = json_object_get(settings, wanted);
        if (!json_is_string(value))
            return cli_usage(error, "the version of tierfs that has the pool open lacks %s",
                             wanted);
        settings = json_pack("{s:O}", wanted, value);
        wire_put(answer, "settings", settings);
    }
    if (cli_has(cli, "json")) {
        output_json(settings);
        return 0;
    }
    const char *name;
    json_t *value;
    json_object_foreach (settings, name, value)
        output_line("%s%s%s", wanted ? "" : name, wanted ? "" : "=", json_string_value(value));
    return 0;
}

static int run_set(const struct cli *cli, struct error *error)
{
    AUTO(json_decref) json_t *changes = json_object();
    for (size_t i = 1; i < cli->operand_count; i++)
        TRY(changes_add_word(changes, cli->operands[i], error));
    AUTO(remote_discard) struct remote *remote = NULL;
    TRY(remote_open(&(struct remote_options){.pool = cli->operands[0]}, &remote, error));
    TRY(changes_apply(cli, remote, changes, NULL, error));
    if (json_string_length(json_object_get(changes, "backup.url")) > 0)
        remote_warn_of_devices(remote);
    return remote_close(TAKE(remote), error);
}

const struct cli_command settings_commands[] = {
    {
        .name = "get",
        .usage = "[--json] POOL [KEY]",
        .summary = "show a pool's settings",
        .details = "With KEY it prints just that value. tierfs-settings(5) explains each one.",
        .example = "tierfs get /tank backup.interval",
        .options = CLI_OPTIONS(CLI_OPTION_JSON),
        .least = 1,
        .most = 2,
        .run = run_get,
    },
    {
        .name = "set",
        .usage = "POOL KEY=VALUE...",
        .summary = "change a pool's settings, mounted or not",
        .details = "If any value is wrong, none is changed. Setting backup.url starts a backup,\n"
                   "which needs a passphrase or --no-encryption; setting it to nothing stops one.",
        .example = "tierfs set /tank backup.interval=5m backup.bandwidth=2MB",
        .options = CLI_OPTIONS(PASSPHRASE_OPTION, CHANGES_NO_ENCRYPTION),
        .least = 2,
        .most = CLI_ANY,
        .run = run_set,
    },
    {0},
};
