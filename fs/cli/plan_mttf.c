#include <math.h>

#include "fs/cli/plan_cluster.h"

#define PLACEMENTS (CLUSTER_TIERED + 1)
#define PLOT_POINTS 31

static double years(double rate)
{
    return 1 / rate / UNITS_YEAR_SECONDS;
}

static void show_placements(struct sheet *sheet, struct cluster cluster,
                            const struct mttf_failures *failures)
{
    static const struct sheet_column columns[] = {
        {"placement", "placement", SHEET_NUMBER},
        {"copysets", "copysets", SHEET_COUNT},
        {"independent_mttf_years", "independent", SHEET_YEARS},
        {"correlated_mttf_years", "in outages", SHEET_YEARS},
        {"mttf_years", "together", SHEET_YEARS},
    };
    struct sheet_row rows[PLACEMENTS];
    struct mttf_rates rates;
    for (size_t i = 0; i < PLACEMENTS; i++) {
        cluster.placement = i;
        rates = mttf_rates(&cluster, failures);
        rows[i] = (struct sheet_row){cluster_placement_names[i],
                                     {cluster_expected_copysets(&cluster), years(rates.independent),
                                      years(rates.correlated),
                                      years(rates.independent + rates.correlated)}};
    }
    sheet_table(sheet, "placements", columns, COUNT_OF(columns), rows, PLACEMENTS);
    sheet_figure(sheet, "backup_needed_years", "Tiered: between uses of the backup", SHEET_YEARS,
                 years(rates.backup_needed));
    sheet_assume(sheet,
                 "Tiered keeps %u of the %u replicas in the primary tier. The time between uses of "
                 "its backup leaves out outages.",
                 cluster.replicas - 1, cluster.replicas);
    sheet_assume(sheet, "%u nodes at scatter width %u each last %s and fail independently.",
                 cluster.nodes, cluster.scatter_width,
                 sheet_format(SHEET_SECONDS, failures->node_mttf).text);
    sheet_assume(
        sheet,
        "Outages are %s apart and destroy %s of the nodes, to the nearest node. They spare a "
        "backup tier, which may still lose a node in the %s that recovery takes.",
        sheet_format(SHEET_SECONDS, failures->outage_period).text,
        sheet_format(SHEET_SHARE, failures->outage_share).text,
        sheet_format(SHEET_SECONDS, failures->outage_recovery).text);
}

static void show_overlaps(struct sheet *sheet, struct cluster cluster,
                          const struct mttf_failures *failures)
{
    static const struct sheet_column columns[] = {
        {"nodes", "nodes down", SHEET_COUNT},
        {"probability", "probability", SHEET_NUMBER},
    };
    cluster.placement = CLUSTER_COPYSET;
    sheet_section(sheet, NULL, "Independent failures that overlap");
    sheet_figure(sheet, "recovery_seconds", "Time to recover a node", SHEET_SECONDS,
                 mttf_recovery(&cluster, failures));
    sheet_assume(sheet, "A node's partners share its recovery, down to one minute.");
    struct sheet_row rows[3];
    for (uint32_t i = 0; i < COUNT_OF(rows); i++)
        rows[i] = (struct sheet_row){NULL, {i + 2, mttf_down_at_once(&cluster, failures, i + 2)}};
    sheet_table(sheet, "down_at_once", columns, COUNT_OF(columns), rows, COUNT_OF(rows));
}

static void plot(struct sheet *sheet, struct cluster cluster, const struct mttf_failures *failures)
{
    double least = fmax(cluster.scatter_width + 1, cluster.nodes / 10.0);
    double nodes[PLOT_POINTS];
    double mttf[PLACEMENTS][PLOT_POINTS];
    struct sheet_series series[PLACEMENTS];
    for (size_t line = 0; line < PLACEMENTS; line++) {
        cluster.placement = line;
        for (size_t i = 0; i < PLOT_POINTS; i++) {
            nodes[i] = round(least * pow(100, (double)i / (PLOT_POINTS - 1)));
            cluster.nodes = (uint32_t)nodes[i];
            struct mttf_rates rates = mttf_rates(&cluster, failures);
            mttf[line][i] = years(rates.independent + rates.correlated);
        }
        series[line] =
            (struct sheet_series){cluster_placement_names[line], nodes, mttf[line], PLOT_POINTS};
    }
    sheet_plot(sheet, "Smaller and larger clusters",
               (struct sheet_axis){"nodes", SHEET_COUNT, true},
               (struct sheet_axis){"years to a loss", SHEET_NUMBER, true}, series, PLACEMENTS);
}

static int run(const struct cli *cli, struct error *error)
{
    struct plan_reader reader = plan_reader(cli, error);
    struct cluster cluster =
        plan_cluster(&reader, plan_count(&reader, "replicas", 2, PLAN_REPLICAS_MAX));
    struct mttf_failures failures = plan_failures(&reader);
    TRY(reader.result);

    AUTO(sheet_free) struct sheet *sheet = sheet_new("Mean time to a loss");
    show_placements(sheet, cluster, &failures);
    if (cli_has(cli, "html"))
        plot(sheet, cluster, &failures);
    show_overlaps(sheet, cluster, &failures);
    return plan_show(cli, sheet, error);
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
