#include <math.h>
#include <string.h>

#include "backend/model/planner/outage.h"
#include "fs/cli/meter.h"
#include "fs/cli/plan_cluster.h"

/* Unless --trials is given, the simulation stops after about a tenth of a second. */
#define DEFAULT_STEPS 1e7
#define PLOT_POINTS 60

struct question {
    struct cluster cluster;
    struct outage_trials trials;
    double node_data;
};

/* "1%" and "0.01" are shares of the nodes, and "50" is a count. */
static uint32_t read_failed(struct plan_reader *reader, uint32_t nodes)
{
    if (strpbrk(plan_text(reader, "failed"), "%."))
        return (uint32_t)round(plan_share(reader, "failed") * nodes);
    return plan_count(reader, "failed", 0, nodes);
}

static void read_constraints(struct plan_reader *reader, struct cluster *cluster)
{
    static const char *const options[] = {"racks", "power-groups", "chain"};
    for (size_t i = 0; i < COUNT_OF(options); i++)
        plan_require(reader,
                     cluster->placement == CLUSTER_TIERED || !cli_has(reader->cli, options[i]),
                     options[i], "only --placement tiered takes constraints");
    if (cli_has(reader->cli, "racks"))
        cluster->racks = plan_count(reader, "racks", 1, cluster->nodes);
    if (cli_has(reader->cli, "power-groups"))
        cluster->power_groups = plan_count(reader, "power-groups", 1, cluster->nodes);
    cluster->chained = cli_has(reader->cli, "chain");
}

static int read_question(const struct cli *cli, struct question *question, struct error *error)
{
    struct plan_reader reader = plan_reader(cli, error);
    struct cluster *cluster = &question->cluster;
    *cluster = plan_cluster(&reader, plan_count(&reader, "replicas", 1, PLAN_REPLICAS_MAX));
    cluster->placement = plan_choice(&reader, "placement", cluster_placement_names);
    plan_require(&reader, cluster->replicas > 1 || cluster->placement < CLUSTER_TIERED, "replicas",
                 "a backup tier needs at least 2");
    read_constraints(&reader, cluster);
    question->trials.failed = read_failed(&reader, cluster->nodes);
    question->trials.count = plan_count(&reader, "trials", 0, 1000000000);
    question->trials.steps_max = cli_has(cli, "trials") ? INFINITY : DEFAULT_STEPS;
    question->trials.seed = plan_count(&reader, "seed", 0, INT64_MAX);
    question->node_data = plan_bytes(&reader, "node-data");
    return reader.result;
}

static double source_bytes(const struct question *question)
{
    return question->node_data * question->cluster.nodes / question->cluster.replicas;
}

static void show_formula(struct sheet *sheet, const struct question *question, double copysets)
{
    const struct cluster *cluster = &question->cluster;
    uint32_t failed = question->trials.failed;
    double chance = outage_loss_probability(cluster->nodes, cluster->replicas, copysets, failed);
    double lost =
        outage_lost_share(cluster->nodes, cluster->replicas, failed) * source_bytes(question);
    sheet_section(sheet, NULL, "By formula");
    sheet_figure(sheet, "copysets", "Copysets", SHEET_COUNT, copysets);
    sheet_figure(sheet, "loss_probability", "Chance of a loss", SHEET_SHARE, chance);
    sheet_figure(sheet, "expected_loss_bytes", "Lost on average", SHEET_BYTES, lost);
    sheet_figure(sheet, "loss_size_bytes", "Lost when there is a loss", SHEET_BYTES, lost / chance);
    sheet_assume(sheet,
                 "%u of %u nodes, chosen at random, fail for good at one moment. Each holds %s in "
                 "%u chunks, and there are %u replicas.",
                 failed, cluster->nodes, sheet_format(SHEET_BYTES, question->node_data).text,
                 cluster->chunks, cluster->replicas);
    if (cluster->placement == CLUSTER_RANDOM)
        sheet_assume(sheet, "Random placement uses all nodes; window keeps to the scatter width.");
    if (cluster_backup_nodes(cluster) > 0)
        sheet_assume(sheet, "The outage strikes both tiers alike. For a backup tier that it cannot "
                            "reach, see tierfs plan mttf.");
}

static void show_sample(struct sheet *sheet, const struct question *question,
                        const struct copyset_table *table)
{
    struct outage_trials trials = question->trials;
    /* Trials that will be cut short have no total. */
    (void)progress_report(question->cluster.progress, "trying outages", 0, 0);
    trials.progress = isinf(trials.steps_max) ? question->cluster.progress : NULL;
    struct outage_sample sample = outage_simulate(&question->cluster, table, &trials);
    sheet_section(sheet, "simulation", "By simulation");
    sheet_figure(sheet, "trials", "Outages tried", SHEET_COUNT, (double)sample.trials);
    sheet_figure(sheet, "loss_probability", "Chance of a loss", SHEET_SHARE,
                 (double)sample.losses / (double)sample.trials);
    sheet_figure(sheet, "loss_probability_low", "With 95% confidence, from", SHEET_SHARE,
                 sample.low);
    sheet_figure(sheet, "loss_probability_high", "With 95% confidence, up to", SHEET_SHARE,
                 sample.high);
    sheet_figure(sheet, "expected_loss_bytes", "Lost on average", SHEET_BYTES,
                 sample.lost_share * source_bytes(question));
    if (sample.trials < question->trials.count)
        sheet_assume(sheet, "The simulation was cut short to save time; --trials lengthens it.");
}

static void show_quality(struct sheet *sheet, const struct cluster *cluster,
                         const struct cluster_quality *quality)
{
    sheet_section(sheet, "generated", "The copysets that were generated");
    sheet_figure(sheet, "least_scatter_width", "Least scatter width", SHEET_COUNT,
                 quality->least_scatter);
    sheet_figure(sheet, "mean_scatter_width", "Mean scatter width", SHEET_NUMBER,
                 quality->mean_scatter);
    if (cluster_backup_nodes(cluster) > 0)
        sheet_figure(sheet, "backup_nodes", "Backup nodes, one in each set", SHEET_COUNT,
                     cluster_backup_nodes(cluster));
    if (cluster->placement == CLUSTER_DESIGN)
        sheet_words(sheet, "design", "Design of the primary tier",
                    quality->balanced ? "balanced" : "partially balanced");
    if (cluster->racks)
        sheet_figure(sheet, "rack_clashes", "Sets that had to share a rack", SHEET_COUNT,
                     (double)quality->rack_clashes);
    if (cluster->power_groups)
        sheet_figure(sheet, "power_clashes", "Sets that had to share a power group", SHEET_COUNT,
                     (double)quality->power_clashes);
    if (cluster->chained)
        sheet_figure(sheet, "position_spread", "Worst imbalance of chain positions", SHEET_COUNT,
                     quality->position_spread);
}

static void plot(struct sheet *sheet, const struct question *question, double copysets)
{
    struct cluster cluster = question->cluster;
    double most = fmin(fmax(5.0 * question->trials.failed, 3 * cluster.replicas), cluster.nodes);
    double shares[PLOT_POINTS];
    double chances[3][PLOT_POINTS];
    struct sheet_series series[3];
    for (size_t line = 0; line < 3; line++) {
        cluster.placement = MAX(line, line == 2 ? question->cluster.placement : 0);
        double sets = cluster.placement == question->cluster.placement
                          ? copysets
                          : cluster_expected_copysets(&cluster);
        for (size_t i = 0; i < PLOT_POINTS; i++) {
            double failed = ceil(most * (double)(i + 1) / PLOT_POINTS);
            shares[i] = failed / cluster.nodes;
            chances[line][i] =
                outage_loss_probability(cluster.nodes, cluster.replicas, sets, failed);
        }
        series[line] = (struct sheet_series){cluster_placement_names[cluster.placement], shares,
                                             chances[line], PLOT_POINTS};
    }
    sheet_plot(sheet, "Smaller and larger outages",
               (struct sheet_axis){"nodes that fail", SHEET_SHARE, false},
               (struct sheet_axis){"chance of a loss", SHEET_SHARE, true}, series, 3);
}

static int run(const struct cli *cli, struct error *error)
{
    struct question question = {0};
    TRY(read_question(cli, &question, error));
    const struct cluster *cluster = &question.cluster;
    struct meter *meter = meter_watch("drawing copysets");
    question.cluster.progress = meter_progress(meter);
    bool generated = cluster_can_generate(cluster);
    struct cluster_quality quality = {0};
    AUTO_COPYSETS struct copyset_table table = {0};
    if (generated)
        table = cluster_generate(cluster, &quality);
    double copysets = generated ? (double)table.count : cluster_expected_copysets(cluster);

    AUTO(sheet_free) struct sheet *sheet = sheet_new("Data loss in an outage");
    sheet_words(sheet, "placement", "Placement", cluster_placement_names[cluster->placement]);
    sheet_figure(sheet, "failed_nodes", "Nodes that fail", SHEET_COUNT, question.trials.failed);
    show_formula(sheet, &question, copysets);
    plot(sheet, &question, copysets);
    if (!generated && cluster->placement >= CLUSTER_COPYSET)
        sheet_assume(sheet, "So many copysets are not generated or simulated. Their number is the "
                            "least that gives the scatter width, without constraints.");
    else if (question.trials.count > 0)
        show_sample(sheet, &question, generated ? &table : NULL);
    if (generated)
        show_quality(sheet, cluster, &quality);
    meter_stop(meter);
    return plan_show(cli, sheet, error);
}

const struct cli_command plan_outage_commands[] = {
    {
        .name = "plan outage",
        .usage = PLAN_USAGE,
        .summary = "the chance and size of a loss when many nodes fail at once",
        .example = "tierfs plan outage --nodes 5000 --replicas 3 --scatter-width 10 --failed 1%",
        .options = CLI_OPTIONS(
            PLAN_CLUSTER_OPTIONS, PLAN_OPTION("replicas", "R", "copies of each chunk", "3"),
            PLAN_OPTION("failed", "SHARE|N", "the nodes that fail", "1%"),
            PLAN_OPTION("placement", "KIND", "random, window, copyset, tiered or design",
                        "copyset"),
            PLAN_OPTION("node-data", "SIZE", "the data on each node", "1TiB"),
            {"racks", "N", "tiered: spread each set over racks", 0},
            {"power-groups", "N", "tiered: spread each set over power groups", 0},
            {"chain", NULL, "tiered: even out each node's chain positions", 0},
            PLAN_OPTION("trials", "N", "outages to simulate", "100000"),
            PLAN_OPTION("seed", "N", "for the simulation", "1"), PLAN_OUTPUT_OPTIONS),
        .run = run,
    },
    {0},
};
