#include "fs/cli/plan/liquid.h"

#include <math.h>
#include <string.h>

#define PLOT_POINTS 60

static double read_cycle(struct plan_reader *reader, const struct liquid *liquid)
{
    if (cli_has(reader->cli, "repair-cycle"))
        return plan_seconds(reader, "repair-cycle");
    if (cli_has(reader->cli, "repair-rate"))
        return liquid_source_bytes(liquid) / plan_rate(reader, "repair-rate");
    double target = plan_seconds(reader, "target-mttdl");
    double unrepaired = liquid_unrepaired_mttdl(liquid);
    plan_require(reader, target > unrepaired, "target-mttdl",
                 "the data lasts %s with no repair at all",
                 formatter_number(FORMAT_SECONDS, unrepaired).text);
    return liquid_cycle_for(liquid, target);
}

static void show_sensitivity(struct formatter *out, const struct liquid *liquid, double cycle)
{
    static const struct formatter_column columns[] = {
        {"extra_failures", "more failures than planned", FORMAT_SHARE},
        {"mttdl_years", "time to a loss", FORMAT_YEARS},
    };
    static const double extras[] = {0.1, 0.2, 0.5};
    struct formatter_row rows[COUNT_OF(extras)];
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct liquid worse = *liquid;
        worse.node_mttf /= 1 + extras[i];
        rows[i] = (struct formatter_row){
            NULL, {extras[i], liquid_mttdl(&worse, cycle) / UNITS_YEAR_SECONDS}};
    }
    formatter_table(out, "sensitivity", columns, COUNT_OF(columns), rows, COUNT_OF(rows));
}

static void plot(struct formatter *out, const struct liquid *liquid, double cycle)
{
    double rates[PLOT_POINTS];
    double years[PLOT_POINTS];
    for (size_t i = 0; i < PLOT_POINTS; i++) {
        double speed = 0.5 + (double)i / (PLOT_POINTS - 1);
        rates[i] = PLAN_GBPS(liquid_source_bytes(liquid) / cycle * speed);
        years[i] = liquid_mttdl(liquid, cycle / speed) / UNITS_YEAR_SECONDS;
    }
    formatter_plot(out, "Slower and faster repair",
                   (struct formatter_axis){"repair rate, Gbit/s", FORMAT_NUMBER, false},
                   (struct formatter_axis){"years to a loss", FORMAT_NUMBER, true},
                   &(struct formatter_series){"fixed rate", rates, years, PLOT_POINTS}, 1);
}

static void show_formula(struct formatter *out, const struct liquid *liquid, double cycle)
{
    double mttdl = liquid_mttdl(liquid, cycle);
    formatter_figure(out, "mttdl_years", "Mean time to a loss", FORMAT_YEARS,
                     mttdl / UNITS_YEAR_SECONDS);
    formatter_figure(out, "repair_cycle_years", "Repair cycle", FORMAT_YEARS,
                     cycle / UNITS_YEAR_SECONDS);
    formatter_figure(out, "repair_gbps", "Repair rate, Gbit/s", FORMAT_NUMBER,
                     PLAN_GBPS(liquid_source_bytes(liquid) / cycle));
    formatter_figure(out, "missing_at_repair", "Shards missing at repair, on average",
                     FORMAT_NUMBER, -expm1(-cycle / liquid->node_mttf) * liquid->nodes);
    formatter_assume(
        out,
        "One %u+%u code spans all nodes. Each holds %s, lasts %s and fails independently. "
        "Repair reads all the data once in each cycle, at an even rate.",
        liquid->nodes - liquid->parity, liquid->parity,
        formatter_number(FORMAT_BYTES, liquid->node_data).text,
        formatter_number(FORMAT_SECONDS, liquid->node_mttf).text);
    if (mttdl <= liquid_unrepaired_mttdl(liquid))
        formatter_assume(out, "Repair this slow hardly helps: the time shown is that with none.");
    show_sensitivity(out, liquid, cycle);
    plot(out, liquid, cycle);
}

static int run(const struct cli *cli, struct error *error)
{
    TRY(cli_exclusive(cli, "repair-cycle", "repair-rate", error));
    TRY(cli_exclusive(cli, "repair-cycle", "target-mttdl", error));
    TRY(cli_exclusive(cli, "repair-rate", "target-mttdl", error));
    struct plan_reader reader = plan_reader(cli, error);
    struct liquid liquid = {.nodes = plan_count(&reader, "nodes", 2, PLAN_NODES_MAX)};
    liquid.parity = cli_has(cli, "parity") ? plan_count(&reader, "parity", 1, liquid.nodes - 1)
                                           : howmany(liquid.nodes, 3);
    liquid.node_mttf = plan_seconds(&reader, "node-mttf");
    liquid.node_data = plan_bytes(&reader, "node-data");
    TRY(reader.result);
    double cycle = read_cycle(&reader, &liquid);
    if (cli_has(cli, "simulate"))
        return plan_liquid_simulate(&reader, &liquid, cycle);

    /* The simulator's options follow --simulate in the list. */
    bool simulator = false;
    for (const struct cli_option *option = cli->command->options; option->name; option++) {
        plan_require(&reader, !simulator || !cli_has(cli, option->name), option->name,
                     "needs --simulate");
        simulator |= strcmp(option->name, "simulate") == 0;
    }
    TRY(reader.result);
    AUTO(formatter_free) struct formatter *out = formatter_new("A wide code with lazy repair");
    show_formula(out, &liquid, cycle);
    return plan_show(cli, out, error);
}

const struct cli_command plan_liquid_commands[] = {
    {
        .name = "plan liquid",
        .usage = PLAN_USAGE,
        .summary = "years to a loss for a wide code with lazy repair, or the repair it needs",
        .details = "Give at most one of --repair-cycle, --repair-rate and --target-mttdl.\n"
                   "The options after --simulate are the simulator's.",
        .example =
            "tierfs plan liquid --nodes 402 --parity 134 --node-mttf 3y --repair-cycle 0.63y",
        .options = CLI_OPTIONS(
            PLAN_OPTION("nodes", "N", "nodes, each with one shard of every object", "402"),
            {"parity", "R", "shards that may be lost, if not a third", 0},
            PLAN_OPTION("node-mttf", "TIME", "a node's mean life", "3y"),
            PLAN_OPTION("node-data", "SIZE", "the data on each node", "1PB"),
            {"repair-cycle", "TIME", "to repair every object once", 0},
            {"repair-rate", "RATE", "at which repair reads, such as 104Gbps", 0},
            PLAN_OPTION("target-mttdl", "TIME", "find the rate for this time to a loss",
                        "10000000y"),
            PLAN_OUTPUT_OPTIONS,
            {"simulate", NULL, "simulate regulated, fixed-rate and reactive repair", 0},
            PLAN_OPTION("years", "N", "to simulate", "100"),
            PLAN_OPTION("burst", "FACTOR", "more failures during a burst", "1"),
            PLAN_OPTION("burst-length", "TIME", "of each burst", "1y"),
            PLAN_OPTION("burst-period", "TIME", "from one burst to the next", "10y"),
            PLAN_OPTION("absence-period", "TIME", "between a node's passing absences", "122d"),
            PLAN_OPTION("sector-mttf", "TIME", "a sector's mean life", "500000000y"),
            PLAN_OPTION("scrub-period", "TIME", "between checks of each sector", "30d"),
            PLAN_OPTION("repair-timer", "TIME", "lazy repair waits this long for a node", "24h"),
            {"peak-rate", "RATE", "regulated repair's ceiling, if not ten times its usual rate", 0},
            PLAN_OPTION("small-code", "K+R", "for reactive repair", "6+3"),
            PLAN_OPTION("small-timer", "TIME", "reactive repair waits this long for a node", "30m"),
            PLAN_OPTION("small-rate", "RATE", "at which reactive repair reads", "6400Gbps"),
            PLAN_OPTION("seed", "N", "for the simulation", "1")),
        .run = run,
    },
    {0},
};
