/* tierfs plan adaptive: replays a fleet whose redundancy follows its failure rates. */
#include <math.h>

#include "backend/model/simulators/replay.h"
#include "fs/cli/common/evidence_files.h"
#include "fs/cli/common/meter.h"
#include "fs/cli/plan/plan.h"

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

static void show_summary(struct formatter *out, const struct replay_outcome *outcome)
{
    formatter_figure(out, "space_saved", "space saved", FORMAT_SHARE, outcome->space_saved);
    formatter_figure(out, "peak_transition_io", "transition I/O on the busiest day", FORMAT_SHARE,
                     outcome->peak_io);
    formatter_figure(out, "mean_transition_io", "transition I/O on average", FORMAT_SHARE,
                     outcome->mean_io);
    formatter_figure(out, "underprotected_disk_days", "under-protected disk-days", FORMAT_COUNT,
                     (double)outcome->underprotected_disk_days);
    formatter_figure(out, "safety_valve_days", "days with the safety valve open", FORMAT_COUNT,
                     outcome->urgent_days);
    formatter_figure(out, "disks_emptied", "disk moves by emptying (type 1)", FORMAT_COUNT,
                     (double)outcome->disks_moved[TRANSITION_EMPTY]);
    formatter_figure(out, "disks_given_new_parity", "disk moves by new parity (type 2)",
                     FORMAT_COUNT, (double)outcome->disks_moved[TRANSITION_PARITY]);
    formatter_figure(out, "most_groups", "most groups at once", FORMAT_COUNT, outcome->most_groups);
}

static void show_policies(struct formatter *out, const struct replay *replay)
{
    static const struct formatter_column columns[] = {
        {"policy", "policy", FORMAT_NUMBER},
        {"space_saved", "space saved", FORMAT_SHARE},
        {"peak_transition_io", "peak I/O", FORMAT_SHARE},
        {"mean_transition_io", "mean I/O", FORMAT_SHARE},
        {"underprotected_disk_days", "under-protected disk-days", FORMAT_COUNT},
    };
    struct formatter_row rows[REPLAY_POLICIES];

    for (size_t i = 0; i < REPLAY_POLICIES; i++) {
        const struct replay_outcome *outcome = &replay->outcomes[i];
        rows[i] = (struct formatter_row){policy_names[i],
                                         {outcome->space_saved, outcome->peak_io, outcome->mean_io,
                                          (double)outcome->underprotected_disk_days}};
    }
    formatter_section(out, NULL, "Beside other policies");
    formatter_table(out, "policies", columns, COUNT_OF(columns), rows, REPLAY_POLICIES);
}

static void plot_days(struct formatter *out, const struct replay *replay, uint32_t days)
{
    const struct formatter_axis time = {"years", FORMAT_NUMBER, false};
    AUTO(free) double *years = NEW_ARRAY(double, days);
    struct formatter_series saved[REPLAY_POLICIES];
    struct formatter_series io[REPLAY_POLICIES];

    for (uint32_t day = 0; day < days; day++)
        years[day] = day / DAYS_PER_YEAR;
    for (size_t i = 0; i < REPLAY_POLICIES; i++) {
        const struct replay_outcome *outcome = &replay->outcomes[i];
        saved[i] = (struct formatter_series){policy_names[i], years, outcome->daily_saved, days};
        io[i] = (struct formatter_series){policy_names[i], years, outcome->daily_io, days};
    }

    const struct formatter_axis bandwidth = {"share of all bandwidth", FORMAT_SHARE, false};
    formatter_plot(out, "Space saved", time, (struct formatter_axis){"saved", FORMAT_SHARE, false},
                   saved, REPLAY_POLICIES);
    formatter_plot(out, "Transition I/O (fixed and ideal use none)", time, bandwidth, io, 2);
    formatter_plot(out, "Transition I/O, adaptive alone", time, bandwidth, io, 1);
    formatter_plot(out, "Disks in service", time,
                   (struct formatter_axis){"disks", FORMAT_COUNT, false},
                   &(struct formatter_series){"disks", years, replay->daily_disks, days}, 1);
}

static void plot_curve(struct formatter *out, const struct replay_model *model, uint32_t days)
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

    const struct formatter_series series[] = {{"true", ages, truth, count},
                                              {"learned", ages, learned, count},
                                              {"upper bound", ages, upper, count},
                                              {"lower bound", ages, lower, count}};
    AUTO(free) char *title = memory_format("Failure rate of %s", model->name);
    formatter_plot(out, title, (struct formatter_axis){"age in years", FORMAT_NUMBER, false},
                   (struct formatter_axis){"a year", FORMAT_SHARE, false}, series,
                   COUNT_OF(series));
}

static void show_models(struct formatter *out, const struct replay *replay, uint32_t days)
{
    static const struct formatter_column columns[] = {
        {"model", "model", FORMAT_NUMBER},
        {"step_disks", "in batches", FORMAT_COUNT},
        {"trickle_disks", "trickled", FORMAT_COUNT},
        {"failures", "failed", FORMAT_COUNT},
    };
    struct formatter_row rows[DEPLOYMENT_MODELS_MAX];

    for (size_t i = 0; i < replay->model_count; i++) {
        const struct replay_model *model = &replay->models[i];
        rows[i] = (struct formatter_row){
            model->name, {model->batch_disks, model->trickle_disks, model->failures}};
    }
    formatter_section(out, NULL, "The disks");
    formatter_table(out, "models", columns, COUNT_OF(columns), rows, replay->model_count);
    for (size_t i = 0; i < replay->model_count; i++)
        plot_curve(out, &replay->models[i], days);
}

static void show_assumptions(struct formatter *out, const struct replay_options *options)
{
    const struct policy *policy = &options->policy;

    formatter_assume(out, "Fixed is %s, and the target is its reliability at a failure rate of %s.",
                     scheme_text(policy->fallback).text,
                     formatter_number(FORMAT_SHARE, policy->fallback_rate).text);
    formatter_assume(out, "Disks hold %s, stay %s full, move %s, and fail independently.",
                     formatter_number(FORMAT_BYTES, options->capacity_bytes).text,
                     formatter_number(FORMAT_SHARE, options->fill).text,
                     formatter_number(FORMAT_RATE, policy->disk_bytes_per_day / 86400).text);
    formatter_assume(out,
                     "The %d models with the most evidence, at most, share the disks evenly, and "
                     "arrive in the first two thirds of the time.",
                     DEPLOYMENT_MODELS_MAX);
    formatter_assume(out, "Adaptive and reactive know only the failures drawn so far; ideal knows "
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

    AUTO(formatter_free)
    struct formatter *out = formatter_new("Redundancy that follows failure rates");
    show_summary(out, &replay.outcomes[REPLAY_ADAPTIVE]);
    show_assumptions(out, &options);
    show_policies(out, &replay);
    plot_days(out, &replay, options.days);
    show_models(out, &replay, options.days);
    return plan_show(cli, out, error);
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
