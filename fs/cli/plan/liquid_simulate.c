#include <math.h>

#include "backend/model/live/regulator.h"
#include "backend/model/simulators/repair_trial.h"
#include "fs/cli/common/meter.h"
#include "fs/cli/plan/liquid.h"

#define METHODS 3
#define NODES_MAX 20000
/* About ten minutes of work. */
#define STEPS_MAX 3e9
#define TRACE_YEARS 30

static const char *const names[METHODS] = {"regulated", "fixed", "reactive"};

static struct repair_trial read_trial(struct plan_reader *reader, const struct liquid *liquid)
{
    struct repair_trial trial = {
        .nodes = liquid->nodes, .node_data = liquid->node_data, .node_mttf = liquid->node_mttf};
    trial.duration = plan_number(reader, "years", 0.01, 1e9) * UNITS_YEAR_SECONDS;
    trial.trace_duration = fmin(trial.duration, TRACE_YEARS * UNITS_YEAR_SECONDS);
    trial.burst = plan_number(reader, "burst", 1, 1000);
    trial.burst_length = plan_seconds(reader, "burst-length");
    trial.burst_period = plan_seconds(reader, "burst-period");
    trial.absence_period = plan_seconds(reader, "absence-period");
    trial.sector_mttf = plan_seconds(reader, "sector-mttf");
    trial.scrub_period = plan_seconds(reader, "scrub-period");
    trial.seed = plan_count(reader, "seed", 0, INT64_MAX);

    plan_require(reader, trial.nodes <= NODES_MAX, "nodes", "at most %d can be simulated",
                 NODES_MAX);
    plan_require(reader, trial.burst_length <= trial.burst_period, "burst-length",
                 "must be at most --burst-period");
    double events =
        trial.duration * trial.nodes * (trial.burst / trial.node_mttf + 0.1 / trial.absence_period);
    plan_require(reader, events * (liquid->parity + 100) <= STEPS_MAX, "years",
                 "with so many failures, at most %.3g can be simulated",
                 trial.duration / UNITS_YEAR_SECONDS * STEPS_MAX / events / (liquid->parity + 100));
    return trial;
}

static struct scheme read_small_code(struct plan_reader *reader, uint32_t nodes)
{
    struct scheme scheme = {1, 1};
    struct error cause = {0};
    int result = scheme_parse(plan_text(reader, "small-code"), &scheme, &cause);
    plan_require(reader, result == 0, "small-code", "%s", cause.message);
    uint32_t most = MIN(nodes, REPAIR_SMALL_WIDTH_MAX);
    plan_require(reader, scheme_width(scheme) <= most, "small-code", "can have at most %u shards",
                 most);
    return scheme;
}

static void read_methods(struct plan_reader *reader, const struct liquid *liquid, double cycle,
                         struct repair_method *methods)
{
    struct scheme wide = {liquid->nodes - liquid->parity, liquid->parity};
    double timer = plan_seconds(reader, "repair-timer");
    double bytes = liquid_source_bytes(liquid);
    double peak = cli_has(reader->cli, "peak-rate")
                      ? plan_rate(reader, "peak-rate")
                      : 10 * bytes / regulator_nominal_cycle(wide, liquid->node_mttf);
    methods[0] = (struct repair_method){REPAIR_REGULATED, wide, timer, peak};
    methods[1] = (struct repair_method){REPAIR_FIXED, wide, timer, bytes / cycle};
    methods[2] = (struct repair_method){.kind = REPAIR_REACTIVE};
    methods[2].scheme = read_small_code(reader, liquid->nodes);
    methods[2].timer = plan_seconds(reader, "small-timer");
    methods[2].peak_rate = plan_rate(reader, "small-rate");
}

static void run_methods(struct repair_trial trial, const struct repair_method *methods,
                        struct repair_outcome *outcomes)
{
    AUTO(meter_stop) struct meter *meter = meter_watch(NULL);
    trial.progress = meter_progress(meter);
    for (size_t i = 0; i < METHODS; i++) {
        AUTO(free) char *step = memory_format(PROGRESS_COUNTING("years of %s repair"), names[i]);
        trial.step = step;
        repair_trial_run(&trial, &methods[i], &outcomes[i]);
    }
}

static void show_outcomes(struct formatter *out, const struct repair_outcome *outcomes)
{
    static const struct formatter_column columns[] = {
        {"repair", "repair", FORMAT_NUMBER},
        {"mean_repair_gbps", "mean Gbit/s", FORMAT_NUMBER},
        {"p99_repair_gbps", "99% Gbit/s", FORMAT_NUMBER},
        {"peak_repair_gbps", "peak Gbit/s", FORMAT_NUMBER},
        {"losses", "losses", FORMAT_COUNT},
        {"least_spare_shards", "least spare shards", FORMAT_COUNT},
        {"needless_repairs", "needless repairs", FORMAT_COUNT},
    };
    struct formatter_row rows[METHODS];
    for (size_t i = 0; i < METHODS; i++) {
        const struct repair_outcome *outcome = &outcomes[i];
        rows[i] =
            (struct formatter_row){names[i],
                                   {PLAN_GBPS(outcome->mean_rate), PLAN_GBPS(outcome->rate_99),
                                    PLAN_GBPS(outcome->top_rate), (double)outcome->losses,
                                    outcome->least_spare, (double)outcome->needless_repairs}};
    }
    formatter_figure(out, "mean_repair_gbps", "Mean rate of regulated repair, Gbit/s",
                     FORMAT_NUMBER, rows[0].values[0]);
    formatter_figure(out, "losses", "Losses under it", FORMAT_COUNT, (double)outcomes->losses);
    formatter_figure(out, "node_failures", "Node failures", FORMAT_COUNT,
                     (double)outcomes->node_failures);
    formatter_figure(out, "absences", "Passing absences", FORMAT_COUNT, (double)outcomes->absences);
    formatter_table(out, "methods", columns, COUNT_OF(columns), rows, METHODS);
}

static void show_assumptions(struct formatter *out, const struct repair_trial *trial,
                             const struct repair_method *methods)
{
    formatter_assume(
        out,
        "%u full nodes of %s, which last %s each, run for %s. Every method meets the same "
        "failures, and starts afresh after a loss.",
        trial->nodes, formatter_number(FORMAT_BYTES, trial->node_data).text,
        formatter_number(FORMAT_SECONDS, trial->node_mttf).text,
        formatter_number(FORMAT_SECONDS, trial->duration).text);
    if (trial->burst > 1)
        formatter_assume(out, "For %s in every %s, nodes fail %g times as often.",
                         formatter_number(FORMAT_SECONDS, trial->burst_length).text,
                         formatter_number(FORMAT_SECONDS, trial->burst_period).text, trial->burst);
    formatter_assume(
        out,
        "Regulated and fixed repair use %s and give a silent node up after %s. Reactive "
        "repair uses %s and waits %s. A repair is needless if the node would have "
        "come back.",
        scheme_text(methods[0].scheme).text,
        formatter_number(FORMAT_SECONDS, methods[0].timer).text,
        scheme_text(methods[2].scheme).text,
        formatter_number(FORMAT_SECONDS, methods[2].timer).text);
    formatter_assume(out, "A sector lasts %s and is scrubbed every %s.",
                     formatter_number(FORMAT_SECONDS, trial->sector_mttf).text,
                     formatter_number(FORMAT_SECONDS, trial->scrub_period).text);
}

static void plot(struct formatter *out, const struct repair_trial *trial,
                 const struct repair_outcome *outcomes)
{
    double years[REPAIR_TRACE_POINTS];
    double rates[METHODS][REPAIR_TRACE_POINTS];
    struct formatter_series series[METHODS];
    double part = trial->trace_duration / REPAIR_TRACE_POINTS;
    for (size_t line = 0; line < METHODS; line++) {
        for (size_t i = 0; i < REPAIR_TRACE_POINTS; i++) {
            years[i] = part * (double)i / UNITS_YEAR_SECONDS;
            rates[line][i] = PLAN_GBPS(outcomes[line].trace[i]);
        }
        series[line] =
            (struct formatter_series){names[line], years, rates[line], REPAIR_TRACE_POINTS};
    }
    AUTO(free)
    char *title = memory_format("Repair rate, averaged over %s at a time",
                                formatter_number(FORMAT_SECONDS, part).text);
    formatter_plot(out, title, (struct formatter_axis){"years", FORMAT_NUMBER, false},
                   (struct formatter_axis){"Gbit/s", FORMAT_NUMBER, false}, series, METHODS);
}

int plan_liquid_simulate(struct plan_reader *reader, const struct liquid *liquid, double cycle)
{
    struct repair_trial trial = read_trial(reader, liquid);
    struct repair_method methods[METHODS];
    read_methods(reader, liquid, cycle, methods);
    TRY(reader->result);

    struct repair_outcome outcomes[METHODS];
    run_methods(trial, methods, outcomes);
    AUTO(formatter_free)
    struct formatter *out = formatter_new("Lazy and reactive repair, simulated");
    show_outcomes(out, outcomes);
    show_assumptions(out, &trial, methods);
    for (size_t i = 0; i < METHODS; i++)
        if (outcomes[i].losses >= REPAIR_LOSSES_MAX)
            formatter_assume(out, "With so many losses, the run of %s repair ended early.",
                             names[i]);
    plot(out, &trial, outcomes);
    return plan_show(reader->cli, out, reader->error);
}
