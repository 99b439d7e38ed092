#include "backend/base/log.h"
#include "backend/pool/locate.h"
#include "fs/cli/common/cli.h"
#include "fs/cli/common/flush.h"
#include "fs/cli/common/output.h"
#include "fs/cli/common/remote.h"

/* Takes `arguments`. */
static int ask(struct remote *remote, const char *op, json_t *arguments, json_t **answer,
               struct error *error)
{
    AUTO(json_decref) json_t *owned = arguments;
    return remote_request(remote, &(struct wire_request){op, owned, .result = answer}, error);
}

static int take_over(struct remote *remote, struct error *error)
{
    AUTO(json_decref) json_t *answer = NULL;
    TRY(ask(remote, "sync", json_pack("{sb}", "ask_fenced", true), &answer, error));
    if (!json_is_true(json_object_get(answer, "fenced")))
        return 0;
    /* The other generations have what this pool lacks, so the user says when they can go. */
    TRY(ask(remote, "set", json_pack("{s{ss}}", "settings", "backup.keep", "all"), NULL, error));
    TRY(ask(remote, "sync", json_pack("{sb}", "take_over", true), NULL, error));
    log_warning("this pool now continues the backup, and keeps every generation until you set "
                "backup.keep");
    return 0;
}

static int run_sync(const struct cli *cli, struct error *error)
{
    AUTO_LOCATION struct pool_location location = {0};
    TRY(cli_exclusive(cli, "local", "take-over", error));
    TRY(pool_locate(cli->operands[0], &location, error));
    if (location.mount_point)
        TRY(flush_mount(location.mount_point, error));
    AUTO(remote_discard) struct remote *remote = NULL;
    AUTO(json_decref) json_t *answer = NULL;
    TRY(remote_open(&(struct remote_options){.pool = cli->operands[0]}, &remote, error));
    if (cli_has(cli, "take-over"))
        TRY(take_over(remote, error));
    TRY(ask(remote, "sync", json_pack("{sb}", "local", cli_has(cli, "local")), &answer, error));
    TRY(remote_close(TAKE(remote), error));
    if (cli_has(cli, "json"))
        output_json(answer);
    return 0;
}

const struct cli_command sync_commands[] = {
    {
        .name = "sync",
        .usage = "[--local | --take-over] [--json] POOL",
        .summary = "wait until everything written so far is in the backup",
        .details = "The backup runs by itself; this is for when you need to be sure. It fails if\n"
                   "the backup cannot be reached. --json prints the number of the generation.",
        .example = "tierfs sync /tank",
        .options =
            CLI_OPTIONS({"local", NULL, "only wait until it is on the pool's disks", 0},
                        {"take-over", NULL,
                         "if this pool is fenced, continue the backup and fence the other", 0},
                        CLI_OPTION_JSON),
        .least = 1,
        .most = 1,
        .run = run_sync,
    },
    {0},
};
