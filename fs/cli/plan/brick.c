#include <math.h>

#include "backend/model/planner/brick.h"
#include "fs/cli/plan/plan.h"

#define PLOT_POINTS 40

static const char *const placements[] = {"sequential", "random", "stripe", NULL};

static int read_brick(const struct cli *cli, struct brick *brick, struct error *error)
{
    struct plan_reader reader = plan_reader(cli, error);
    *brick = (struct brick){.placement = plan_choice(&reader, "placement", placements)};
    brick->nodes = plan_count(&reader, "nodes", 2, PLAN_NODES_MAX);
    brick->replicas = plan_count(&reader, "replicas", 1, PLAN_REPLICAS_MAX);
    brick->node_mttf = plan_seconds(&reader, "node-mttf");
    brick->node_data = plan_bytes(&reader, "node-data");
    brick->node_bandwidth = plan_rate(&reader, "node-bandwidth");
    brick->backbone = plan_rate(&reader, "backbone");
    brick->detection = plan_seconds(&reader, "detection");
    brick->correlation = plan_share(&reader, "correlation");
    brick->object_size = plan_bytes(&reader, "object-size");
    brick->stripes = cli_has(cli, "stripes") ? plan_count(&reader, "stripes", 1, BRICK_STRIPES_MAX)
                                             : brick_guideline_stripes(brick);
    if (cli_has(cli, "busiest"))
        brick->busiest = plan_number(&reader, "busiest", 1, brick->stripes);
    if (!cli_has(cli, "object-size"))
        brick->object_size = fmin(brick->object_size, brick->node_data);

    plan_require(&reader, brick->replicas < brick->nodes, "replicas",
                 "must be fewer than --nodes, to leave a node to repair to");
    plan_require(&reader, brick->correlation < 1, "correlation", "must be less than 1");
    plan_require(&reader, brick->object_size <= brick->node_data, "object-size",
                 "must be at most --node-data");
    return reader.result;
}

static double mttdl_years(const struct brick *brick)
{
    return brick_mttdl(brick) / UNITS_YEAR_SECONDS;
}

static void show_placements(struct formatter *out, struct brick brick)
{
    static const struct formatter_column columns[] = {
        {"placement", "placement", FORMAT_NUMBER},
        {"copysets", "copysets", FORMAT_COUNT},
        {"repair_seconds", "repair of a brick", FORMAT_SECONDS},
        {"mttdl_years", "time to a loss", FORMAT_YEARS},
    };
    struct formatter_row rows[BRICK_PLACEMENT_COUNT];
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        brick.placement = i;
        rows[i] = (struct formatter_row){
            placements[i],
            {brick_copysets(&brick), brick_repair_time(&brick), mttdl_years(&brick)}};
    }
    formatter_table(out, "placements", columns, COUNT_OF(columns), rows, COUNT_OF(rows));
    formatter_assume(
        out,
        "%u bricks hold %s each in %u replicas and last %s. Repair may use %s of a brick "
        "and %s in all.",
        brick.nodes, formatter_number(FORMAT_BYTES, brick.node_data).text, brick.replicas,
        formatter_number(FORMAT_SECONDS, brick.node_mttf).text,
        formatter_number(FORMAT_RATE, brick.node_bandwidth).text,
        formatter_number(FORMAT_RATE, brick.backbone).text);
    formatter_assume(out,
                     "The correlation degree, the share of time in which nothing fails, is %.3g. "
                     "Random placement scatters objects of %s.",
                     brick.correlation, formatter_number(FORMAT_BYTES, brick.object_size).text);
}

static void show_stripes(struct formatter *out, struct brick brick)
{
    brick.placement = BRICK_STRIPE;
    formatter_section(out, NULL, "Stripe placement");
    formatter_figure(out, "stripes", "Stripes on each brick", FORMAT_COUNT, brick.stripes);
    formatter_figure(out, "busiest_stripes", "Stripes the busiest brick repairs", FORMAT_NUMBER,
                     brick.busiest > 0 ? brick.busiest : brick_busiest(brick.nodes, brick.stripes));
    formatter_figure(out, "guideline_stripes", "Stripes that just fill the backbone", FORMAT_COUNT,
                     brick_guideline_stripes(&brick));
    brick.busiest = 0;
    brick.stripes = brick_best_stripes(&brick);
    formatter_figure(out, "best_stripes", "Best number of stripes", FORMAT_COUNT, brick.stripes);
    formatter_figure(out, "best_mttdl_years", "Time to a loss with that number", FORMAT_YEARS,
                     mttdl_years(&brick));
}

static void plot(struct formatter *out, const struct brick *brick)
{
    const struct formatter_axis y = {"years to a loss", FORMAT_NUMBER, true};
    double x[PLOT_POINTS];
    double years[BRICK_PLACEMENT_COUNT][PLOT_POINTS];
    struct formatter_series series[BRICK_PLACEMENT_COUNT];
    struct brick trial = *brick;
    trial.placement = BRICK_STRIPE;
    trial.busiest = 0;
    double most = fmin(100.0 * brick_guideline_stripes(brick), BRICK_STRIPES_MAX);
    for (size_t i = 0; i < PLOT_POINTS; i++) {
        x[i] = round(pow(most, (double)i / (PLOT_POINTS - 1)));
        trial.stripes = (uint32_t)x[i];
        years[0][i] = mttdl_years(&trial);
    }
    formatter_plot(out, "Fewer and more stripes",
                   (struct formatter_axis){"stripes on each brick", FORMAT_COUNT, true}, y,
                   &(struct formatter_series){"stripe", x, years[0], PLOT_POINTS}, 1);

    trial = *brick;
    for (size_t line = 0; line < COUNT_OF(series); line++) {
        trial.placement = line;
        for (size_t i = 0; i < PLOT_POINTS; i++) {
            x[i] = trial.correlation = (double)i / PLOT_POINTS;
            years[line][i] = mttdl_years(&trial);
        }
        series[line] = (struct formatter_series){placements[line], x, years[line], PLOT_POINTS};
    }
    formatter_plot(out, "Failures that come in clusters",
                   (struct formatter_axis){"correlation degree", FORMAT_NUMBER, false}, y, series,
                   COUNT_OF(series));
}

static int run(const struct cli *cli, struct error *error)
{
    struct brick brick;
    TRY(read_brick(cli, &brick, error));
    AUTO(formatter_free)
    struct formatter *out = formatter_new("Data loss under bounded repair bandwidth");
    formatter_words(out, "placement", "Placement", placements[brick.placement]);
    formatter_figure(out, "mttdl_years", "Mean time to a loss", FORMAT_YEARS, mttdl_years(&brick));
    show_placements(out, brick);
    show_stripes(out, brick);
    if (cli_has(cli, "html"))
        plot(out, &brick);
    return plan_show(cli, out, error);
}

const struct cli_command plan_brick_commands[] = {
    {
        .name = "plan brick",
        .usage = PLAN_USAGE,
        .summary = "years to a loss when repair bandwidth is bounded",
        .example = "tierfs plan brick --nodes 6000 --backbone 3GB --placement sequential",
        .options = CLI_OPTIONS(
            PLAN_OPTION("nodes", "N", "bricks in the cluster", "6000"),
            PLAN_OPTION("replicas", "R", "copies of each object", "3"),
            PLAN_OPTION("placement", "KIND", "sequential, random or stripe", "stripe"),
            PLAN_OPTION("node-mttf", "TIME", "a brick's mean life", "1000d"),
            PLAN_OPTION("node-data", "SIZE", "the data on each brick", "500GB"),
            PLAN_OPTION("node-bandwidth", "RATE", "for repair, each second, on a brick", "20MB"),
            PLAN_OPTION("backbone", "RATE", "for repair, each second, in all", "3GB"),
            PLAN_OPTION("detection", "TIME", "to notice a failure", "10s"),
            PLAN_OPTION("correlation", "SHARE", "the time in which nothing fails", "0"),
            PLAN_OPTION("object-size", "SIZE", "random: the unit of placement", "4KiB"),
            {"stripes", "N", "stripe: how many on a brick, if not just to fill the backbone", 0},
            {"busiest", "N", "stripe: how many the busiest brick repairs, if known", 0},
            PLAN_OUTPUT_OPTIONS),
        .run = run,
    },
    {0},
};
