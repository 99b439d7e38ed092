#include <math.h>

#include "backend/model/planner/cost.h"
#include "fs/cli/plan/cluster.h"

static uint32_t read_distance(struct plan_reader *reader, const char *option)
{
    AUTO(free) char *first = memory_string(plan_text(reader, "first"));
    const char *other = plan_text(reader, option);
    plan_require(reader, copyset_shared_depth(first, first) == COST_LOCATION_PARTS, "first",
                 "give continent/country/centre/room/rack/server");
    plan_require(reader, copyset_shared_depth(other, other) == COST_LOCATION_PARTS, option,
                 "give continent/country/centre/room/rack/server");
    return cost_distance(first, other);
}

static struct cost_inputs read_inputs(struct plan_reader *reader)
{
    struct cost_inputs inputs = {.bytes = plan_bytes(reader, "data")};
    inputs.hot_share = plan_share(reader, "hot");
    inputs.compression = plan_number(reader, "compression", 1, 1e6);
    inputs.updated_share = plan_share(reader, "updated");
    inputs.ssd_price = plan_number(reader, "ssd-price", 0, PLAN_PRICE_MAX) / PLAN_TERABYTE;
    inputs.disk_price = plan_number(reader, "disk-price", 0, PLAN_PRICE_MAX) / PLAN_TERABYTE;
    inputs.tape_price = plan_number(reader, "tape-price", 0, PLAN_PRICE_MAX) / PLAN_TERABYTE;
    inputs.transfer_price =
        plan_number(reader, "transfer-price", 0, PLAN_PRICE_MAX) / PLAN_TERABYTE;
    inputs.second_distance = read_distance(reader, "second");
    inputs.third_distance = read_distance(reader, "third");
    return inputs;
}

static void show_schemes(struct formatter *out, const struct cost_inputs *inputs,
                         struct cluster cluster, const struct mttf_failures *failures)
{
    static const char *const names[] = {"three-way", "copyset", "tiered", "pmcr"};
    static const enum cluster_placement placements[] = {CLUSTER_RANDOM, CLUSTER_COPYSET,
                                                        CLUSTER_TIERED, CLUSTER_DESIGN};
    static const struct formatter_column columns[] = {
        {"scheme", "scheme", FORMAT_NUMBER},
        {"storage_cost", "storage", FORMAT_MONEY},
        {"bandwidth_cost", "bandwidth", FORMAT_MONEY},
        {"monthly_cost", "in all", FORMAT_MONEY},
        {"stored_bytes", "stored", FORMAT_BYTES},
        {"mttf_years", "time to a loss", FORMAT_YEARS},
    };
    struct formatter_row rows[COST_SCHEME_COUNT];
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct cost cost = cost_monthly(i, inputs);
        double bandwidth = cost.updates + cost.recovery;
        cluster.placement = placements[i];
        struct mttf_rates rates = mttf_rates(&cluster, failures);
        rows[i] = (struct formatter_row){
            names[i],
            {cost.storage, bandwidth, cost.storage + bandwidth, cost.stored_bytes,
             1 / (rates.independent + rates.correlated) / UNITS_YEAR_SECONDS}};
    }
    formatter_table(out, "schemes", columns, COUNT_OF(columns), rows, COUNT_OF(rows));
    formatter_bars(out, "Cost a month", FORMAT_MONEY, (const char *const[]){"storage", "bandwidth"},
                   2, rows, COUNT_OF(rows));
}

static void show_assumptions(struct formatter *out, const struct cost_inputs *inputs)
{
    formatter_figure(out, "second_distance", "Distance to the second copy", FORMAT_COUNT,
                     inputs->second_distance);
    formatter_figure(out, "third_distance", "Distance to the third copy", FORMAT_COUNT,
                     inputs->third_distance);
    formatter_assume(
        out,
        "A terabyte costs %g a month on SSD, %g on disk and %g on tape, and %g to send "
        "over one unit of distance. Every scheme uses the same three places.",
        inputs->ssd_price * PLAN_TERABYTE, inputs->disk_price * PLAN_TERABYTE,
        inputs->tape_price * PLAN_TERABYTE, inputs->transfer_price * PLAN_TERABYTE);
    formatter_assume(
        out,
        "Three-way and copyset use SSD, SSD and disk; tiered uses SSD, SSD and tape. So "
        "does PMCR for the hot %s; the rest goes on SSD, disk and tape, where it is "
        "compressed %g to 1.",
        formatter_number(FORMAT_SHARE, inputs->hot_share).text, inputs->compression);
    formatter_assume(
        out,
        "Of %s of data, each month %s is rewritten and %s is recovered after failures. "
        "The time to a loss is that of tierfs plan mttf.",
        formatter_number(FORMAT_BYTES, inputs->bytes).text,
        formatter_number(FORMAT_SHARE, inputs->updated_share).text,
        formatter_number(FORMAT_SHARE, inputs->failed_share).text);
}

static int run(const struct cli *cli, struct error *error)
{
    struct plan_reader reader = plan_reader(cli, error);
    struct cost_inputs inputs = read_inputs(&reader);
    struct cluster cluster = plan_cluster(&reader, 3);
    struct mttf_failures failures = plan_failures(&reader);
    TRY(reader.result);
    inputs.failed_share = UNITS_YEAR_SECONDS / 12 *
                          (1 / failures.node_mttf + failures.outage_share / failures.outage_period);

    AUTO(formatter_free) struct formatter *out = formatter_new("What three copies cost a month");
    show_schemes(out, &inputs, cluster, &failures);
    show_assumptions(out, &inputs);
    return plan_show(cli, out, error);
}

const struct cli_command plan_cost_commands[] = {
    {
        .name = "plan cost",
        .usage = PLAN_USAGE,
        .summary = "the cost of storage and bandwidth under four kinds of replication",
        .details = "Prices are in any one currency. A PLACE is "
                   "continent/country/centre/room/rack/server.",
        .example = "tierfs plan cost --data 500TB --compression 3 --tape-price 1",
        .options = CLI_OPTIONS(
            PLAN_OPTION("data", "SIZE", "the data, before replication", "1PB"),
            PLAN_OPTION("hot", "SHARE", "the data that is hot", "25%"),
            PLAN_OPTION("compression", "RATIO", "of the other data's third copy", "2"),
            PLAN_OPTION("updated", "SHARE", "the data that is rewritten each month", "10%"),
            PLAN_OPTION("ssd-price", "PRICE", "of a terabyte for a month", "80"),
            PLAN_OPTION("disk-price", "PRICE", "of a terabyte for a month", "20"),
            PLAN_OPTION("tape-price", "PRICE", "of a terabyte for a month", "4"),
            PLAN_OPTION("transfer-price", "PRICE", "of a terabyte over a unit of distance", "1"),
            PLAN_OPTION("first", "PLACE", "of the first copy", "eu/de/a/1/1/1"),
            PLAN_OPTION("second", "PLACE", "of the second copy", "eu/de/a/1/2/1"),
            PLAN_OPTION("third", "PLACE", "of the third copy", "eu/de/b/1/1/1"),
            PLAN_CLUSTER_OPTIONS, PLAN_FAILURE_OPTIONS, PLAN_OUTPUT_OPTIONS),
        .run = run,
    },
    {0},
};
