/* tierfs disk rates: imports and shows the failure rates behind cold.scheme=auto. */
#include "backend/base/text.h"
#include "fs/cli/common/cli.h"
#include "fs/cli/common/evidence_files.h"
#include "fs/cli/common/output.h"
#include "fs/cli/common/remote.h"

static int read_imports(const struct cli *cli, json_t *rows, struct error *error)
{
    AUTO_EVIDENCE struct evidence evidence = {0};

    if (cli_has(cli, "import"))
        TRY(evidence_files_read(cli, "import", &evidence, error));
    for (size_t i = 0; i < evidence.model_count; i++) {
        const struct evidence_model *model = &evidence.models[i];
        for (size_t j = 0; j < model->span_count; j++) {
            const struct evidence_span *span = &model->spans[j];
            wire_append(rows, json_pack("[o f f f f]", text_json(model->name), span->age_days,
                                        span->days, span->disk_days, span->failures));
        }
    }
    return 0;
}

static void print_models(const char *title, const json_t *models)
{
    if (json_array_size(models) == 0)
        return;
    output_line("%-32s  %13s  %12s  %8s", title, "AGES (YEARS)", "DRIVE DAYS", "FAILURES");
    for (size_t i = 0; i < json_array_size(models); i++) {
        const json_t *model = json_array_get(models, i);
        output_line("%-32s  %5.1f to %4.1f  %12jd  %8jd", wire_text(model, "model"),
                    (double)wire_integer(model, "first_age_days") / DAYS_PER_YEAR,
                    (double)wire_integer(model, "last_age_days") / DAYS_PER_YEAR,
                    (intmax_t)wire_integer(model, "drive_days"),
                    (intmax_t)wire_integer(model, "failures"));
    }
    output_text("\n");
}

static double percent(const json_t *disk, const char *key)
{
    return 100 * json_number_value(json_object_get(disk, key));
}

static void print_disk(const json_t *disk)
{
    const char *model = wire_text(disk, "model");
    const char *source = wire_text(disk, "source");
    AUTO(free)
    char *age =
        json_is_null(json_object_get(disk, "age_days"))
            ? memory_string("-")
            : memory_format("%.1fy", (double)wire_integer(disk, "age_days") / DAYS_PER_YEAR);
    AUTO(free)
    char *rate = *wire_text(disk, "doubt")
                     ? memory_format("unknown: %s", wire_text(disk, "doubt"))
                     : memory_format("%.2f%% (%.2f%% to %.2f%%), from %s", percent(disk, "afr"),
                                     percent(disk, "afr_lower"), percent(disk, "afr_upper"),
                                     *source ? source : "this pool");

    output_line("%4jd  %-26s  %5s  %-7s  %s", (intmax_t)wire_integer(disk, "id"),
                *model ? model : "-", age, wire_text(disk, "health"), rate);
}

static int run(const struct cli *cli, struct error *error)
{
    bool changes = cli_has(cli, "import") || cli_has(cli, "forget");
    AUTO(json_decref)
    json_t *arguments = json_pack("{s[] sb}", "rows", "forget", cli_has(cli, "forget"));
    AUTO(json_decref) json_t *result = NULL;

    TRY(read_imports(cli, json_object_get(arguments, "rows"), error));
    TRY(remote_once(&(struct remote_options){.pool = cli->operands[0], .read_only = !changes},
                    &(struct wire_request){.op = changes ? "rates.import" : "rates.list",
                                           .arguments = arguments,
                                           .result = &result},
                    error));
    if (cli_has(cli, "json")) {
        output_json(result);
        return 0;
    }
    print_models("IMPORTED", json_object_get(result, "imported"));
    print_models("SEEN IN THIS POOL", json_object_get(result, "history"));

    const json_t *disks = json_object_get(result, "disks");
    output_line("%4s  %-26s  %5s  %-7s  %s", "DISK", "MODEL", "AGE", "HEALTH", "FAILURES A YEAR");
    for (size_t i = 0; i < json_array_size(disks); i++)
        print_disk(json_array_get(disks, i));
    return 0;
}

const struct cli_command disk_rates_commands[] = {
    {
        .name = "disk rates",
        .usage = "[--import FILE]... [--forget] [--json] POOL",
        .summary = "show how often disks like these fail, or import such figures",
        .details =
            "cold.scheme=auto goes by these rates. FILE is CSV with the columns model,\n"
            "age_year or age_days, drive_days and failures, or Backblaze's daily Drive\n"
            "Stats, or a directory of such files. Its models replace those of the same names.",
        .example = "tierfs disk rates --import afr.csv /tank",
        .options =
            CLI_OPTIONS({"import", "FILE", "failures by model and age; may be repeated", 0},
                        {"forget", NULL, "drop all that was imported before", 0}, CLI_OPTION_JSON),
        .least = 1,
        .most = 1,
        .run = run,
    },
    {0},
};
