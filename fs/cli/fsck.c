/* tierfs fsck. */
#include "fs/cli/common/cli.h"
#include "fs/cli/common/output.h"
#include "fs/cli/common/remote.h"

static void print_problems(const json_t *result)
{
    const json_t *problems = json_object_get(result, "problems");
    for (size_t i = 0; i < json_array_size(problems); i++)
        output_line("%s", json_string_value(json_array_get(problems, i)));
    int64_t count = wire_integer(result, "problem_count");
    if (count == 0)
        output_line("The pool is clean.");
    else
        output_line("Found %jd problem%s.", (intmax_t)count, count == 1 ? "" : "s");
}

static int run_fsck(const struct cli *cli, struct error *error)
{
    AUTO(json_decref) json_t *arguments = json_pack("{sb}", "quick", cli_has(cli, "quick"));
    AUTO(json_decref) json_t *result = NULL;
    TRY(remote_once(
        &(struct remote_options){.pool = cli->operands[0], .pick = cli_value(cli, "pick")},
        &(struct wire_request){.op = "fsck", .arguments = arguments, .result = &result}, error));
    if (cli_has(cli, "json"))
        output_json(result);
    else
        print_problems(result);
    return json_is_true(json_object_get(result, "clean")) ? 0 : CLI_ATTENTION;
}

const struct cli_command fsck_commands[] = {
    {
        .name = "fsck",
        .usage = "[--quick] [--pick DISK] [--json] POOL",
        .summary = "check the metadata against itself and the disks",
        .details =
            "It is not needed after a crash, and the pool may be mounted. The exit status is 0\n"
            "only if the pool is clean. --pick is for an unmounted pool that refuses to open\n"
            "because its disks disagree: what was written only to the others is given up.",
        .example = "tierfs fsck /tank",
        .options =
            CLI_OPTIONS({"quick", NULL, "do not read the file data", 0},
                        {"pick", "DISK", "go on from this disk's history", 0}, CLI_OPTION_JSON),
        .least = 1,
        .most = 1,
        .run = run_fsck,
    },
    {0},
};
