#include "backend/pool/locate.h"
#include "fs/cli/cli.h"
#include "fs/cli/flush.h"
#include "fs/cli/output.h"
#include "fs/cli/remote.h"

static int run_sync(const struct cli *cli, struct error *error)
{
    AUTO_LOCATION struct pool_location location = {0};
    TRY(pool_locate(cli->operands[0], &location, error));
    if (location.mount_point)
        TRY(flush_mount(location.mount_point, error));
    AUTO(json_decref) json_t *arguments = json_pack("{s:b}", "local", cli_has(cli, "local"));
    AUTO(json_decref) json_t *answer = NULL;
    TRY(remote_once(&(struct remote_options){.pool = cli->operands[0]},
                    &(struct wire_request){"sync", arguments, .result = &answer}, error));
    if (cli_has(cli, "json"))
        output_json(answer);
    return 0;
}

const struct cli_command sync_commands[] = {
    {
        .name = "sync",
        .usage = "[--local] [--json] POOL",
        .summary = "wait until everything written so far is in the backup",
        .details = "The backup runs by itself; this is for when you need to be sure. It fails if\n"
                   "the backup cannot be reached. --json prints the number of the generation.",
        .example = "tierfs sync /tank",
        .options = CLI_OPTIONS({"local", NULL, "only wait until it is on the pool's disks", 0},
                               CLI_OPTION_JSON),
        .least = 1,
        .most = 1,
        .run = run_sync,
    },
    {0},
};
