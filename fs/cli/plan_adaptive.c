/* tierfs plan adaptive: replays a fleet whose redundancy follows its failure rates. */
#include <math.h>

#include "backend/model/simulators/replay.h"
#include "fs/cli/evidence_files.h"
#include "fs/cli/meter.h"
#include "fs/cli/plan.h"

#define PLOT_STEP_DAYS 5

static const char *const policy_names[REPLAY_POLICIES] = {"adaptive", "reactive", "fixed", "ideal"};

static void read_options(struct plan_reader *reader, struct replay_options *options)
{
    static const char *const patterns[] = {"mixed", "step", "trickle", NULL};
    struct policy *policy = &options->policy;
    struct error why = {0};

    options->disks = plan_count(reader, "disks", 1, REPLAY_DISKS_MAX);
    options->days = lround(plan_number(reader, "years", 0.01, REPLAY_YEARS_MAX) * DAYS_PER_YEAR);
    options->pattern = plan_choice(reader, "deployment", patterns);
    options->seed = plan_count(reader, "seed", 0, INT64_MAX);
    options->canaries = plan_count(reader, "canaries", 0, REPLAY_DISKS_MAX);
    options->capacity_bytes = plan_bytes(reader, "disk-size");
    options->fill = plan_share(reader, "fill");
    policy->disk_bytes_per_day = plan_rate(reader, "disk-bandwidth") * 86400;
    policy->fallback_rate = plan_share(reader, "tolerated-afr");
    policy->least_parity = plan_count(reader, "min-parity", 1, SCHEME_WIDTH_MAX - 1);
    policy->greatest_width = plan_count(reader, "max-width", 2, SCHEME_WIDTH_MAX);
    policy->peak_io = plan_share(reader, "peak-io");
    policy->average_io = plan_share(reader, "average-io");
    policy->warning = plan_share(reader, "warning");

    bool parsed = scheme_parse(plan_text(reader, "scheme"), &policy->fallback, &why) == 0;
    plan_require(reader, parsed, "scheme", "%s", why.message);
    plan_require(reader, policy->least_parity < policy->greatest_width, "max-width",
                 "must be more than --min-parity");
    plan_require(reader, policy->disk_bytes_per_day >= 1e6 * 86400, "disk-bandwidth",
                 "must be at least 1MB");
    plan_require(reader, options->capacity_bytes <= 1e16, "disk-size", "must be at most 10PB");

    const char *const shares[] = {"fill", "tolerated-afr", "peak-io", "average-io", "warning"};
    for (size_t i = 0; i < COUNT_OF(shares); i++)
        plan_require(reader, plan_share(reader, shares[i]) > 0, shares[i], "must be above 0");
}

static void show_summary(struct sheet *sheet, const struct replay_outcome *outcome)
{
    sheet_figure(sheet, "space_saved", "space saved", SHEET_SHARE, outcome->space_saved);
    sheet_figure(sheet, "peak_transition_io", "transition I/O on the busiest day", SHEET_SHARE,
                 outcome->peak_io);
    sheet_figure(sheet, "mean_transition_io", "transition I/O on average", SHEET_SHARE,
                 outcome->mean_io);
    sheet_figure(sheet, "underprotected_disk_days", "under-protected disk-days", SHEET_COUNT,
                 (double)outcome->underprotected_disk_days);
    sheet_figure(sheet, "safety_valve_days", "days with the safety valve open", SHEET_COUNT,
                 outcome->urgent_days);
    sheet_figure(sheet, "disks_emptied", "disk moves by emptying (type 1)", SHEET_COUNT,
                 (double)outcome->disks_moved[TRANSITION_EMPTY]);
    sheet_figure(sheet, "disks_given_new_parity", "disk moves by new parity (type 2)", SHEET_COUNT,
                 (double)outcome->disks_moved[TRANSITION_PARITY]);
    sheet_figure(sheet, "most_groups", "most groups at once", SHEET_COUNT, outcome->most_groups);
}

static void show_policies(struct sheet *sheet, const struct replay *replay)
{
    static const struct sheet_column columns[] = {
        {"policy", "policy", SHEET_NUMBER},
        {"space_saved", "space saved", SHEET_SHARE},
        {"peak_transition_io", "peak I/O", SHEET_SHARE},
        {"mean_transition_io", "mean I/O", SHEET_SHARE},
        {"underprotected_disk_days", "under-protected disk-days", SHEET_COUNT},
    };
    struct sheet_row rows[REPLAY_POLICIES];

    for (size_t i = 0; i < REPLAY_POLICIES; i++) {
        const struct replay_outcome *outcome = &replay->outcomes[i];
        rows[i] = (struct sheet_row){policy_names[i],
                                     {outcome->space_saved, outcome->peak_io, outcome->mean_io,
                                      (double)outcome->underprotected_disk_days}};
    }
    sheet_section(sheet, NULL, "Beside other policies");
    sheet_table(sheet, "policies", columns, COUNT_OF(columns), rows, REPLAY_POLICIES);
}

static void plot_days(struct sheet *sheet, const struct replay *replay, uint32_t days)
{
    const struct sheet_axis time = {"years", SHEET_NUMBER, false};
    AUTO(free) double *years = NEW_ARRAY(double, days);
    struct sheet_series saved[REPLAY_POLICIES];
    struct sheet_series io[REPLAY_POLICIES];

    for (uint32_t day = 0; day < days; day++)
        years[day] = day / DAYS_PER_YEAR;
    for (size_t i = 0; i < REPLAY_POLICIES; i++) {
        const struct replay_outcome *outcome = &replay->outcomes[i];
        saved[i] = (struct sheet_series){policy_names[i], years, outcome->daily_saved, days};
        io[i] = (struct sheet_series){policy_names[i], years, outcome->daily_io, days};
    }

    const struct sheet_axis bandwidth = {"share of all bandwidth", SHEET_SHARE, false};
    sheet_plot(sheet, "Space saved", time, (struct sheet_axis){"saved", SHEET_SHARE, false}, saved,
               REPLAY_POLICIES);
    sheet_plot(sheet, "Transition I/O (fixed and ideal use none)", time, bandwidth, io, 2);
    sheet_plot(sheet, "Transition I/O, adaptive alone", time, bandwidth, io, 1);
    sheet_plot(sheet, "Disks in service", time, (struct sheet_axis){"disks", SHEET_COUNT, false},
               &(struct sheet_series){"disks", years, replay->daily_disks, days}, 1);
}

static void plot_curve(struct sheet *sheet, const struct replay_model *model, uint32_t days)
{
    size_t count = (days + PLOT_STEP_DAYS - 1) / PLOT_STEP_DAYS;
    AUTO(free) double *ages = NEW_ARRAY(double, 5 * count);
    double *truth = ages + count;
    double *learned = truth + count;
    double *upper = learned + count;
    double *lower = upper + count;

    for (size_t i = 0; i < count; i++) {
        struct curve_point point = curve_at(model->learned, (double)(i * PLOT_STEP_DAYS));
        ages[i] = (double)(i * PLOT_STEP_DAYS) / DAYS_PER_YEAR;
        truth[i] = model->true_rates[i * PLOT_STEP_DAYS];
        learned[i] = point.known ? point.rate : NAN;
        upper[i] = point.known ? point.upper : NAN;
        lower[i] = point.known ? point.lower : NAN;
    }

    const struct sheet_series series[] = {{"true", ages, truth, count},
                                          {"learned", ages, learned, count},
                                          {"upper bound", ages, upper, count},
                                          {"lower bound", ages, lower, count}};
    AUTO(free) char *title = memory_format("Failure rate of %s", model->name);
    sheet_plot(sheet, title, (struct sheet_axis){"age in years", SHEET_NUMBER, false},
               (struct sheet_axis){"a year", SHEET_SHARE, false}, series, COUNT_OF(series));
}

static void show_models(struct sheet *sheet, const struct replay *replay, uint32_t days)
{
    static const struct sheet_column columns[] = {
        {"model", "model", SHEET_NUMBER},
        {"step_disks", "in batches", SHEET_COUNT},
        {"trickle_disks", "trickled", SHEET_COUNT},
        {"failures", "failed", SHEET_COUNT},
    };
    struct sheet_row rows[DEPLOYMENT_MODELS_MAX];

    for (size_t i = 0; i < replay->model_count; i++) {
        const struct replay_model *model = &replay->models[i];
        rows[i] = (struct sheet_row){model->name,
                                     {model->batch_disks, model->trickle_disks, model->failures}};
    }
    sheet_section(sheet, NULL, "The disks");
    sheet_table(sheet, "models", columns, COUNT_OF(columns), rows, replay->model_count);
    for (size_t i = 0; i < replay->model_count; i++)
        plot_curve(sheet, &replay->models[i], days);
}

static void show_assumptions(struct sheet *sheet, const struct replay_options *options)
{
    const struct policy *policy = &options->policy;

    sheet_assume(sheet, "Fixed is %s, and the target is its reliability at a failure rate of %s.",
                 scheme_text(policy->fallback).text,
                 sheet_format(SHEET_SHARE, policy->fallback_rate).text);
    sheet_assume(sheet, "Disks hold %s, stay %s full, move %s, and fail independently.",
                 sheet_format(SHEET_BYTES, options->capacity_bytes).text,
                 sheet_format(SHEET_SHARE, options->fill).text,
                 sheet_format(SHEET_RATE, policy->disk_bytes_per_day / 86400).text);
    sheet_assume(sheet,
                 "The %d models with the most evidence, at most, share the disks evenly, and "
                 "arrive in the first two thirds of the time.",
                 DEPLOYMENT_MODELS_MAX);
    sheet_assume(sheet, "Adaptive and reactive know only the failures drawn so far; ideal knows "
                        "the true rates and changes scheme for nothing.");
}

static int run(const struct cli *cli, struct error *error)
{
    struct plan_reader reader = plan_reader(cli, error);
    struct replay_options options = replay_defaults();

    plan_require(&reader, cli_has(cli, "afr"), "afr", "a CSV file of failure rates is needed");
    read_options(&reader, &options);
    TRY(reader.result);

    AUTO_EVIDENCE struct evidence evidence = {0};
    AUTO_REPLAY struct replay replay = {0};
    TRY(evidence_files_read(cli, "afr", &evidence, error));
    struct meter *meter = meter_watch(NULL);
    options.progress = meter_progress(meter);
    int result = replay_run(&evidence, &options, &replay, error);
    meter_stop(meter);
    TRY(result);

    AUTO(sheet_free) struct sheet *sheet = sheet_new("Redundancy that follows failure rates");
    show_summary(sheet, &replay.outcomes[REPLAY_ADAPTIVE]);
    show_assumptions(sheet, &options);
    show_policies(sheet, &replay);
    plot_days(sheet, &replay, options.days);
    show_models(sheet, &replay, options.days);
    return plan_show(cli, sheet, error);
}

const struct cli_command plan_adaptive_commands[] = {
    {
        .name = "plan adaptive",
        .usage = "--afr FILE " PLAN_USAGE,
        .summary = "replay a fleet whose redundancy follows its failure rates",
        .details = "FILE is CSV with the columns model, age_year or age_days, drive_days and\n"
                   "failures, or Backblaze's daily Drive Stats, or a directory of such files.",
        .example = "tierfs plan adaptive --afr afr.csv --disks 100000 --years 6",
        .options = CLI_OPTIONS(
            {"afr", "FILE", "failures by model and age; may be repeated", 0},
            PLAN_OPTION("disks", "N", "disks deployed in all", "100000"),
            PLAN_OPTION("years", "Y", "years to replay", "6"),
            PLAN_OPTION("deployment", "HOW", "step, trickle or mixed", "mixed"),
            PLAN_OPTION("seed", "N", "picks the arrivals and the failures", "1"),
            PLAN_OPTION("scheme", "K+R", "the scheme for disks of unknown quality", "6+3"),
            PLAN_OPTION("tolerated-afr", "SHARE", "the failure rate it is meant for", "16%"),
            PLAN_OPTION("min-parity", "R", "the fewest parity shards", "3"),
            PLAN_OPTION("max-width", "N", "the most shards in a stripe", "33"),
            PLAN_OPTION("peak-io", "SHARE", "the cap on transition I/O", "5%"),
            PLAN_OPTION("average-io", "SHARE", "the same over a disk's life", "1%"),
            PLAN_OPTION("warning", "SHARE", "leave a scheme at this share of its limit", "75%"),
            PLAN_OPTION("canaries", "N", "first disks of a trickled model, never moved", "3000"),
            PLAN_OPTION("disk-size", "SIZE", "the capacity of a disk", "8TB"),
            PLAN_OPTION("fill", "SHARE", "how full disks are", "80%"),
            PLAN_OPTION("disk-bandwidth", "RATE", "what a disk reads or writes", "100MB"),
            PLAN_OUTPUT_OPTIONS),
        .run = run,
    },
    {0},
};
