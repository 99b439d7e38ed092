/* tierfs verify */
#include "backend/restore/verify.h"

#include <inttypes.h>

#include "backend/base/text.h"
#include "backend/base/units.h"
#include "fs/cli/common/bucket.h"
#include "fs/cli/common/output.h"

static void print_json(const struct verify_report *report)
{
    json_t *generations = json_array();
    for (size_t i = 0; i < report->generation_count; i++) {
        const struct verify_generation *one = &report->generations[i];
        json_t *item =
            json_pack("{sI sb sI so}", "generation", (json_int_t)one->generation, "complete",
                      !one->cause && one->damaged_files == 0, "damaged_files",
                      (json_int_t)one->damaged_files, "error", text_json(one->cause));
        REQUIRE(json_array_append_new(generations, item) == 0);
    }
    json_t *packs = json_array();
    for (size_t i = 0; i < report->bad_pack_count; i++) {
        json_t *item = json_pack("{ss so}", "key", pack_key(report->bad_packs[i].pack).text,
                                 "error", text_json(report->bad_packs[i].cause));
        REQUIRE(json_array_append_new(packs, item) == 0);
    }
    AUTO(json_decref)
    json_t *answer = json_pack(
        "{sb so so sI sI sI sI sI}", "healthy", verify_is_clean(report), "generations", generations,
        "damaged_packs", packs, "packs", (json_int_t)report->packs, "pack_bytes",
        (json_int_t)report->pack_bytes, "read_packs", (json_int_t)report->read_packs, "read_bytes",
        (json_int_t)report->read_bytes, "archived_packs", (json_int_t)report->archived_packs);
    output_json(answer);
}

static void print_text(const struct verify_report *report, bool with_data)
{
    size_t complete = 0;
    for (size_t i = 0; i < report->bad_pack_count; i++)
        output_line("%s", report->bad_packs[i].cause);
    for (size_t i = 0; i < report->generation_count; i++) {
        const struct verify_generation *one = &report->generations[i];
        if (one->cause)
            output_line("generation %" PRIu64 " is unreadable: %s", one->generation, one->cause);
        else if (one->damaged_files > 0)
            output_line("generation %" PRIu64 ": files with data missing: %" PRIu64,
                        one->generation, one->damaged_files);
        else
            complete++;
    }
    output_line("Complete generations: %zu of %zu.", complete, report->generation_count);
    output_line("Packs read and checked: %" PRIu64 " of %" PRIu64 " (%s of %s)%s.",
                report->read_packs, report->packs, units_size(report->read_bytes).text,
                units_size(report->pack_bytes).text, with_data ? "" : "; --data reads them");
    if (report->archived_packs > 0)
        output_line("Archived packs, left unread: %" PRIu64 ".", report->archived_packs);
    if (!verify_is_clean(report))
        output_line("To upload what is damaged again, run: tierfs prune --repair%s POOL",
                    with_data ? " --data" : "");
}

static int run_verify(const struct cli *cli, struct error *error)
{
    struct verify_options options = {.data_share = cli_has(cli, "data") ? 1 : 0};
    if (cli_has(cli, "share"))
        TRY(cli_typed(units_parse_share(cli_value(cli, "share"), &options.data_share, error)));
    AUTO_BUCKET struct bucket bucket = {0};
    TRY(bucket_unlock(&bucket, cli, cli->operands[0], error));
    TRY(bucket_connect(&bucket, false, 0, error));

    AUTO_VERIFY_REPORT struct verify_report report = {0};
    meter_catch_signals(bucket.meter);
    options.progress = meter_progress(bucket.meter);
    TRY(verify_run(bucket.archive, &options, &report, error));
    bucket_stop_meter(&bucket);
    if (cli_has(cli, "json"))
        print_json(&report);
    else
        print_text(&report, options.data_share > 0);
    return verify_is_clean(&report) ? 0 : CLI_ATTENTION;
}

const struct cli_command verify_commands[] = {
    {
        .name = "verify",
        .usage = "[--data [--share SHARE]] [--json] URL",
        .summary = "check that every generation of a backup is complete",
        .details =
            "Reads each generation's catalog, and checks that every pack it needs is there, at\n"
            "the right size. It writes nothing. Exits with 3 if anything is damaged.",
        .example = "tierfs verify --data --share 5% s3://my-bucket/tank",
        .options = CLI_OPTIONS({"data", NULL, "also download the packs and check every byte", 0},
                               {"share", "SHARE", "download only this share of them, at random", 0},
                               CLI_OPTION_JSON, BUCKET_OPTIONS),
        .least = 1,
        .most = 1,
        .run = run_verify,
    },
    {0},
};
