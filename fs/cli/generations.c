/* tierfs generations */
#include <inttypes.h>

#include "backend/archive/dates.h"
#include "backend/base/clock.h"
#include "backend/base/log.h"
#include "backend/base/text.h"
#include "backend/base/units.h"
#include "fs/cli/common/bucket.h"
#include "fs/cli/common/output.h"

static json_t *describe(const struct commit_entry *entry)
{
    const struct commit *commit = &entry->commit;
    if (entry->error.code < 0)
        return json_pack("{sI sb so}", "generation", (json_int_t)entry->generation, "readable",
                         false, "error", text_json(entry->error.message));
    return json_pack("{sI sb sI ss sI sI so}", "generation", (json_int_t)entry->generation,
                     "readable", true, "generation_at", (json_int_t)(commit->time_ns / SECOND_NS),
                     "time", units_time(commit->time_ns).text, "files", (json_int_t)commit->inodes,
                     "bytes", (json_int_t)commit->bytes, "pool_id", text_json(commit->writer));
}

static void print_json(const struct commit_entry *entries, size_t count)
{
    json_t *list = json_array();
    for (size_t i = 0; i < count; i++)
        REQUIRE(json_array_append_new(list, describe(&entries[i])) == 0);
    AUTO(json_decref) json_t *answer = json_pack("{so}", "generations", list);
    output_json(answer);
}

static void print_table(const struct commit_entry *entries, size_t count)
{
    output_line("%10s  %-20s  %10s  %10s", "GENERATION", "TIME", "FILES", "SIZE");
    for (const struct commit_entry *entry = entries; entry < entries + count; entry++) {
        if (entry->error.code < 0)
            output_line("%10" PRIu64 "  unreadable: %s", entry->generation, entry->error.message);
        else
            output_line("%10" PRIu64 "  %-20s  %10" PRIu64 "  %10s", entry->generation,
                        units_time(entry->commit.time_ns).text, entry->commit.inodes,
                        units_size(entry->commit.bytes).text);
    }
}

static void correct_dates(struct commit_entry *entries, size_t count)
{
    size_t redated = 0;
    dates_correct(entries, count, clock_now_ns());
    for (size_t i = 0; i < count; i++)
        redated += entries[i].redated;
    if (redated > 0)
        log_warning("a clock was wrong, so the times of %zu of the generations are estimates",
                    redated);
}

static int run_generations(const struct cli *cli, struct error *error)
{
    AUTO_BUCKET struct bucket bucket = {0};
    TRY(bucket_unlock(&bucket, cli, cli->operands[0], error));
    TRY(bucket_connect(&bucket, false, 0, error));
    AUTO(free) struct commit_entry *entries = NULL;
    size_t count;
    TRY(commit_load_all(bucket.archive, &entries, &count, error));
    bucket_stop_meter(&bucket);
    correct_dates(entries, count);
    if (cli_has(cli, "json"))
        print_json(entries, count);
    else
        print_table(entries, count);
    for (size_t i = 0; i < count; i++) {
        if (entries[i].error.code < 0)
            return CLI_ATTENTION;
    }
    return 0;
}

const struct cli_command generations_commands[] = {
    {
        .name = "generations",
        .usage = "[--json] URL",
        .summary = "list the instants that a backup can restore",
        .details = "Oldest first, with times in UTC. FILES counts directories too.",
        .example = "tierfs generations s3://my-bucket/tank",
        .options = CLI_OPTIONS(CLI_OPTION_JSON, BUCKET_OPTIONS),
        .least = 1,
        .most = 1,
        .run = run_generations,
    },
    {0},
};
