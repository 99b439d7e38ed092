#include <math.h>

#include "fs/cli/plan/cluster.h"

#define PLACEMENTS (CLUSTER_TIERED + 1)
#define PLOT_POINTS 31

static double years(double rate)
{
    return 1 / rate / UNITS_YEAR_SECONDS;
}

static void show_placements(struct formatter *out, struct cluster cluster,
                            const struct mttf_failures *failures)
{
    static const struct formatter_column columns[] = {
        {"placement", "placement", FORMAT_NUMBER},
        {"copysets", "copysets", FORMAT_COUNT},
        {"independent_mttf_years", "independent", FORMAT_YEARS},
        {"correlated_mttf_years", "in outages", FORMAT_YEARS},
        {"mttf_years", "together", FORMAT_YEARS},
    };
    struct formatter_row rows[PLACEMENTS];
    struct mttf_rates rates;
    for (size_t i = 0; i < PLACEMENTS; i++) {
        cluster.placement = i;
        rates = mttf_rates(&cluster, failures);
        rows[i] = (struct formatter_row){cluster_placement_names[i],
                                         {cluster_expected_copysets(&cluster),
                                          years(rates.independent), years(rates.correlated),
                                          years(rates.independent + rates.correlated)}};
    }
    formatter_table(out, "placements", columns, COUNT_OF(columns), rows, PLACEMENTS);
    formatter_figure(out, "backup_needed_years", "Tiered: between uses of the backup", FORMAT_YEARS,
                     years(rates.backup_needed));
    formatter_assume(
        out,
        "Tiered keeps %u of the %u replicas in the primary tier. The time between uses of "
        "its backup leaves out outages.",
        cluster.replicas - 1, cluster.replicas);
    formatter_assume(out, "%u nodes at scatter width %u each last %s and fail independently.",
                     cluster.nodes, cluster.scatter_width,
                     formatter_number(FORMAT_SECONDS, failures->node_mttf).text);
    formatter_assume(
        out,
        "Outages are %s apart and destroy %s of the nodes, to the nearest node. They spare a "
        "backup tier, which may still lose a node in the %s that recovery takes.",
        formatter_number(FORMAT_SECONDS, failures->outage_period).text,
        formatter_number(FORMAT_SHARE, failures->outage_share).text,
        formatter_number(FORMAT_SECONDS, failures->outage_recovery).text);
}

static void show_overlaps(struct formatter *out, struct cluster cluster,
                          const struct mttf_failures *failures)
{
    static const struct formatter_column columns[] = {
        {"nodes", "nodes down", FORMAT_COUNT},
        {"probability", "probability", FORMAT_NUMBER},
    };
    cluster.placement = CLUSTER_COPYSET;
    formatter_section(out, NULL, "Independent failures that overlap");
    formatter_figure(out, "recovery_seconds", "Time to recover a node", FORMAT_SECONDS,
                     mttf_recovery(&cluster, failures));
    formatter_assume(out, "A node's partners share its recovery, down to one minute.");
    struct formatter_row rows[3];
    for (uint32_t i = 0; i < COUNT_OF(rows); i++)
        rows[i] =
            (struct formatter_row){NULL, {i + 2, mttf_down_at_once(&cluster, failures, i + 2)}};
    formatter_table(out, "down_at_once", columns, COUNT_OF(columns), rows, COUNT_OF(rows));
}

static void plot(struct formatter *out, struct cluster cluster,
                 const struct mttf_failures *failures)
{
    double least = fmax(cluster.scatter_width + 1, cluster.nodes / 10.0);
    double nodes[PLOT_POINTS];
    double mttf[PLACEMENTS][PLOT_POINTS];
    struct formatter_series series[PLACEMENTS];
    for (size_t line = 0; line < PLACEMENTS; line++) {
        cluster.placement = line;
        for (size_t i = 0; i < PLOT_POINTS; i++) {
            nodes[i] = round(least * pow(100, (double)i / (PLOT_POINTS - 1)));
            cluster.nodes = (uint32_t)nodes[i];
            struct mttf_rates rates = mttf_rates(&cluster, failures);
            mttf[line][i] = years(rates.independent + rates.correlated);
        }
        series[line] = (struct formatter_series){cluster_placement_names[line], nodes, mttf[line],
                                                 PLOT_POINTS};
    }
    formatter_plot(
        out, "Smaller and larger clusters", (struct formatter_axis){"nodes", FORMAT_COUNT, true},
        (struct formatter_axis){"years to a loss", FORMAT_NUMBER, true}, series, PLACEMENTS);
}

static int run(const struct cli *cli, struct error *error)
{
    struct plan_reader reader = plan_reader(cli, error);
    struct cluster cluster =
        plan_cluster(&reader, plan_count(&reader, "replicas", 2, PLAN_REPLICAS_MAX));
    struct mttf_failures failures = plan_failures(&reader);
    TRY(reader.result);

    AUTO(formatter_free) struct formatter *out = formatter_new("Mean time to a loss");
    show_placements(out, cluster, &failures);
    if (cli_has(cli, "html"))
        plot(out, cluster, &failures);
    show_overlaps(out, cluster, &failures);
    return plan_show(cli, out, error);
}

const struct cli_command plan_mttf_commands[] = {
    {
        .name = "plan mttf",
        .usage = PLAN_USAGE,
        .summary = "years to a loss: three replicas against two and a backup tier",
        .example = "tierfs plan mttf --nodes 4000 --scatter-width 10 --node-mttf 10y",
        .options = CLI_OPTIONS(PLAN_CLUSTER_OPTIONS,
                               PLAN_OPTION("replicas", "R", "copies, the backup included", "3"),
                               PLAN_FAILURE_OPTIONS, PLAN_OUTPUT_OPTIONS),
        .run = run,
    },
    {0},
};
