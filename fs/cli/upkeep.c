/* tierfs upkeep and tierfs scrub: both do their work now, and say what is left. */
#include "backend/base/units.h"
#include "fs/cli/common/cli.h"
#include "fs/cli/common/output.h"
#include "fs/cli/common/remote.h"

/* Prints a line about a size unless it is 0. Returns whether it did. */
static bool print_size(const json_t *object, const char *key, const char *before, const char *after)
{
    int64_t bytes = wire_integer(object, key);
    if (bytes > 0)
        output_line("%s%s%s", before, units_size((uint64_t)bytes).text, after);
    return bytes > 0;
}

static bool print_done(const json_t *done)
{
    bool any = print_size(done, "repaired_bytes", "Repaired ", ".");
    any |= print_size(done, "moved_bytes", "Moved ", " between disks.");
    any |= print_size(done, "rewritten_bytes", "Rewrote ", " of live data.");
    any |= print_size(done, "encoded_bytes", "Converted ", " between copies and stripes.");
    any |= print_size(done, "fetched_bytes", "Fetched ", " from the backup.");
    int64_t swept = wire_integer(done, "swept_files");
    if (swept > 0)
        output_line("Deleted leftover files: %jd.", (intmax_t)swept);
    return any || swept > 0;
}

static void print_trouble(const json_t *health)
{
    int64_t missing = wire_integer(health, "missing_disks");
    if (missing > 0)
        output_line("Missing disks: %jd.", (intmax_t)missing);
    print_size(health, "degraded_bytes", "", " of data still lacks a copy.");
    print_size(health, "unverified_bytes", "", " of data is not yet verified.");
    print_size(health, "lost_bytes", "", " of data is on no disk that is here.");
    const char *cause = wire_text(json_object_get(health, "repair"), "error");
    if (cause[0] != '\0')
        output_line("Repair cannot go on: %s.", cause);
    const json_t *paths = json_object_get(json_object_get(health, "unreadable_files"), "paths");
    for (size_t i = 0; i < json_array_size(paths); i++)
        output_line("Cannot be read in full: %s", json_string_value(json_array_get(paths, i)));
    output_line("The pool needs attention; `tierfs status` says what to do.");
}

static void print_upkeep(const json_t *done)
{
    if (!print_done(done))
        output_line("There was no data to repair, compact or move.");
}

static void print_scrub(const json_t *done)
{
    output_line("Checked %s: %jd bad blocks, %jd healed.", wire_size(done, "checked_bytes").text,
                (intmax_t)wire_integer(done, "bad_blocks"),
                (intmax_t)wire_integer(done, "healed_blocks"));
    if (wire_integer(done, "skipped_shards") > 0)
        output_line("The scrub is not finished, because a disk was away for part of it.");
    print_done(done);
}

static int run(const struct cli *cli, void (*print)(const json_t *done), struct error *error)
{
    AUTO(json_decref) json_t *result = NULL;
    TRY(remote_once(&(struct remote_options){.pool = cli->operands[0]},
                    &(struct wire_request){.op = cli->command->name, .result = &result}, error));
    const json_t *health = json_object_get(result, "health");
    bool healthy = json_is_true(json_object_get(health, "healthy")) &&
                   wire_integer(result, "done.skipped_shards") == 0;
    if (cli_has(cli, "json")) {
        output_json(result);
    } else {
        print(json_object_get(result, "done"));
        if (!healthy)
            print_trouble(health);
    }
    return healthy ? 0 : CLI_ATTENTION;
}

static int run_upkeep(const struct cli *cli, struct error *error)
{
    return run(cli, print_upkeep, error);
}

static int run_scrub(const struct cli *cli, struct error *error)
{
    return run(cli, print_scrub, error);
}

const struct cli_command upkeep_commands[] = {
    {
        .name = "upkeep",
        .usage = "[--json] POOL",
        .summary = "do all pending repair, compaction and moves now",
        .details = "A mount does the same in the background. This command does not wait for\n"
                   "repair.delay, and also compacts what the mount would leave for later.",
        .example = "tierfs upkeep /tank",
        .options = CLI_OPTIONS(CLI_OPTION_JSON),
        .least = 1,
        .most = 1,
        .run = run_upkeep,
    },
    {
        .name = "scrub",
        .usage = "[--json] POOL",
        .summary = "read every copy of everything, and heal what is bad",
        .details = "A mount does the same in the background every scrub.period. The exit status\n"
                   "is 0 if all that was bad has been healed.",
        .example = "tierfs scrub /tank",
        .options = CLI_OPTIONS(CLI_OPTION_JSON),
        .least = 1,
        .most = 1,
        .run = run_scrub,
    },
    {0},
};
