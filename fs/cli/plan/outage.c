#include <math.h>
#include <string.h>

#include "backend/model/planner/outage.h"
#include "fs/cli/common/meter.h"
#include "fs/cli/plan/cluster.h"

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

static void show_formula(struct formatter *out, const struct question *question, double copysets)
{
    const struct cluster *cluster = &question->cluster;
    uint32_t failed = question->trials.failed;
    double chance = outage_loss_probability(cluster->nodes, cluster->replicas, copysets, failed);
    double lost =
        outage_lost_share(cluster->nodes, cluster->replicas, failed) * source_bytes(question);
    formatter_section(out, NULL, "By formula");
    formatter_figure(out, "copysets", "Copysets", FORMAT_COUNT, copysets);
    formatter_figure(out, "loss_probability", "Chance of a loss", FORMAT_SHARE, chance);
    formatter_figure(out, "expected_loss_bytes", "Lost on average", FORMAT_BYTES, lost);
    formatter_figure(out, "loss_size_bytes", "Lost when there is a loss", FORMAT_BYTES,
                     lost / chance);
    formatter_assume(
        out,
        "%u of %u nodes, chosen at random, fail for good at one moment. Each holds %s in "
        "%u chunks, and there are %u replicas.",
        failed, cluster->nodes, formatter_number(FORMAT_BYTES, question->node_data).text,
        cluster->chunks, cluster->replicas);
    if (cluster->placement == CLUSTER_RANDOM)
        formatter_assume(out,
                         "Random placement uses all nodes; window keeps to the scatter width.");
    if (cluster_backup_nodes(cluster) > 0)
        formatter_assume(out,
                         "The outage strikes both tiers alike. For a backup tier that it cannot "
                         "reach, see tierfs plan mttf.");
}

static void show_sample(struct formatter *out, const struct question *question,
                        const struct copyset_table *table)
{
    struct outage_trials trials = question->trials;
    /* Trials that will be cut short have no total. */
    (void)progress_report(question->cluster.progress, "trying outages", 0, 0);
    trials.progress = isinf(trials.steps_max) ? question->cluster.progress : NULL;
    struct outage_sample sample = outage_simulate(&question->cluster, table, &trials);
    formatter_section(out, "simulation", "By simulation");
    formatter_figure(out, "trials", "Outages tried", FORMAT_COUNT, (double)sample.trials);
    formatter_figure(out, "loss_probability", "Chance of a loss", FORMAT_SHARE,
                     (double)sample.losses / (double)sample.trials);
    formatter_figure(out, "loss_probability_low", "With 95% confidence, from", FORMAT_SHARE,
                     sample.low);
    formatter_figure(out, "loss_probability_high", "With 95% confidence, up to", FORMAT_SHARE,
                     sample.high);
    formatter_figure(out, "expected_loss_bytes", "Lost on average", FORMAT_BYTES,
                     sample.lost_share * source_bytes(question));
    if (sample.trials < question->trials.count)
        formatter_assume(out, "The simulation was cut short to save time; --trials lengthens it.");
}

static void show_quality(struct formatter *out, const struct cluster *cluster,
                         const struct cluster_quality *quality)
{
    formatter_section(out, "generated", "The copysets that were generated");
    formatter_figure(out, "least_scatter_width", "Least scatter width", FORMAT_COUNT,
                     quality->least_scatter);
    formatter_figure(out, "mean_scatter_width", "Mean scatter width", FORMAT_NUMBER,
                     quality->mean_scatter);
    if (cluster_backup_nodes(cluster) > 0)
        formatter_figure(out, "backup_nodes", "Backup nodes, one in each set", FORMAT_COUNT,
                         cluster_backup_nodes(cluster));
    if (cluster->placement == CLUSTER_DESIGN)
        formatter_words(out, "design", "Design of the primary tier",
                        quality->balanced ? "balanced" : "partially balanced");
    if (cluster->racks)
        formatter_figure(out, "rack_clashes", "Sets that had to share a rack", FORMAT_COUNT,
                         (double)quality->rack_clashes);
    if (cluster->power_groups)
        formatter_figure(out, "power_clashes", "Sets that had to share a power group", FORMAT_COUNT,
                         (double)quality->power_clashes);
    if (cluster->chained)
        formatter_figure(out, "position_spread", "Worst imbalance of chain positions", FORMAT_COUNT,
                         quality->position_spread);
}

static void plot(struct formatter *out, const struct question *question, double copysets)
{
    struct cluster cluster = question->cluster;
    double most = fmin(fmax(5.0 * question->trials.failed, 3 * cluster.replicas), cluster.nodes);
    double shares[PLOT_POINTS];
    double chances[3][PLOT_POINTS];
    struct formatter_series series[3];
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
        series[line] = (struct formatter_series){cluster_placement_names[cluster.placement], shares,
                                                 chances[line], PLOT_POINTS};
    }
    formatter_plot(out, "Smaller and larger outages",
                   (struct formatter_axis){"nodes that fail", FORMAT_SHARE, false},
                   (struct formatter_axis){"chance of a loss", FORMAT_SHARE, true}, series, 3);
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

    AUTO(formatter_free) struct formatter *out = formatter_new("Data loss in an outage");
    formatter_words(out, "placement", "Placement", cluster_placement_names[cluster->placement]);
    formatter_figure(out, "failed_nodes", "Nodes that fail", FORMAT_COUNT, question.trials.failed);
    show_formula(out, &question, copysets);
    plot(out, &question, copysets);
    if (!generated && cluster->placement >= CLUSTER_COPYSET)
        formatter_assume(out,
                         "So many copysets are not generated or simulated. Their number is the "
                         "least that gives the scatter width, without constraints.");
    else if (question.trials.count > 0)
        show_sample(out, &question, generated ? &table : NULL);
    if (generated)
        show_quality(out, cluster, &quality);
    meter_stop(meter);
    return plan_show(cli, out, error);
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
