/* Each formula against a simulation, at parameters where losses are frequent. Seeds are fixed. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <string.h>

#include <cmocka.h>

#include "backend/base/random.h"
#include "backend/model/live/odds.h"
#include "backend/model/live/regulator.h"
#include "backend/model/live/risk.h"
#include "backend/model/planner/brick.h"
#include "backend/model/planner/cost.h"
#include "backend/model/planner/liquid.h"
#include "backend/model/planner/mttf.h"
#include "backend/model/planner/outage.h"
#include "backend/model/simulators/repair_trial.h"
#include "tests/unit/near.h"

#define YEAR UNITS_YEAR_SECONDS

static struct copyset_table generate(const struct cluster *cluster)
{
    struct cluster_quality quality;
    return cluster_generate(cluster, &quality);
}

static void outages_of_real_copysets_agree_with_the_formula(void **state)
{
    (void)state;
    for (int placement = 0; placement < CLUSTER_PLACEMENT_COUNT; placement++) {
        struct cluster cluster = {placement, 600, 3, 6,
                                  .chunks = placement == CLUSTER_RANDOM ? 9 : 300};
        bool stored = cluster_can_generate(&cluster);
        AUTO_COPYSETS struct copyset_table table = {0};
        if (stored)
            table = generate(&cluster);
        uint32_t failed = placement == CLUSTER_WINDOW ? 15 : 36;
        struct outage_trials trials = {
            .failed = failed, .count = 20000, .steps_max = INFINITY, .seed = 1};
        struct outage_sample sample = outage_simulate(&cluster, stored ? &table : NULL, &trials);
        double copysets = cluster_expected_copysets(&cluster);
        /* Windows overlap, so their losses come together and a little less often. */
        assert_near((double)sample.losses / 20000,
                    outage_loss_probability(600, 3, copysets, failed),
                    placement == CLUSTER_WINDOW ? 0.15 : 0.06);
        assert_near(sample.lost_share, outage_lost_share(600, 3, failed), 0.08);
    }
}

/* Nodes that fail at random and are down for a while. */
struct process {
    const struct copyset_table *table;
    uint32_t nodes;
    uint32_t fatal; /* members of a set that are down at once */
    double mttf;
    double repair;
    bool exponential; /* otherwise repair takes just that long */
};

static bool completes_set(const struct process *process, const struct cluster_index *index,
                          const double *back_at, uint32_t id, double now)
{
    const struct copyset_table *table = process->table;
    for (uint32_t i = index->starts[id]; i < index->starts[id + 1]; i++) {
        uint32_t down = 0;
        for (size_t position = 0; position < table->width; position++)
            down += back_at[table->members[index->sets[i] * table->width + position]] > now;
        if (down == process->fatal)
            return true;
    }
    return false;
}

static double mean_time_between_losses(const struct process *process)
{
    const int wanted = 3000;
    uint64_t seed = 1;
    AUTO_CLUSTER_INDEX struct cluster_index index =
        cluster_index(process->table, process->nodes, process->table->width);
    AUTO(free) double *back_at = NEW_ARRAY(double, process->nodes + 1);
    double now = 0;
    for (int losses = 0; losses < wanted;) {
        now += odds_wait(&seed, process->mttf / process->nodes);
        uint32_t id = 1 + random_below(&seed, process->nodes);
        if (back_at[id] > now)
            continue;
        back_at[id] =
            now + (process->exponential ? odds_wait(&seed, process->repair) : process->repair);
        losses += completes_set(process, &index, back_at, id, now);
    }
    return now / wanted;
}

static void independent_failures_agree_with_cidons_chain(void **state)
{
    (void)state;
    struct cluster cluster = {CLUSTER_COPYSET, 300, 3, 4, .chunks = 1};
    struct mttf_failures failures = {1e6, 1e5, YEAR, 0, 1};
    AUTO_COPYSETS struct copyset_table table = generate(&cluster);
    struct process process = {&table, 300, 3, 1e6, mttf_recovery(&cluster, &failures), true};
    assert_near(mean_time_between_losses(&process), 1 / mttf_rates(&cluster, &failures).independent,
                0.15);
}

static void outages_beside_a_backup_tier_agree_with_cidon(void **state)
{
    (void)state;
    struct cluster cluster = {CLUSTER_TIERED, 300, 3, 6, .chunks = 1};
    struct mttf_failures failures = {100, 1, 1, 0.1, 5};
    AUTO_COPYSETS struct copyset_table table = generate(&cluster);
    uint32_t primaries[200];
    for (uint32_t i = 0; i < 200; i++)
        primaries[i] = i + 1;
    uint64_t seed = 1;
    double losses = 0;
    for (int trial = 0; trial < 10000; trial++) {
        bool down[301] = {false};
        odds_draw(&seed, primaries, 200, 20);
        for (size_t i = 0; i < 20; i++)
            down[primaries[i]] = true;
        for (size_t id = 201; id <= 300; id++)
            down[id] = odds_wait(&seed, failures.node_mttf) < failures.outage_recovery;
        bool lost = false;
        for (const uint32_t *set = table.members; set < table.members + 3 * table.count; set += 3)
            lost |= down[set[0]] && down[set[1]] && down[set[2]];
        losses += lost;
    }
    assert_near(losses / 10000, mttf_rates(&cluster, &failures).correlated, 0.1);
}

/* With two replicas, the time that a repair really takes decides; how it varies does not. */
static void brick_placements_agree_with_lians_chain(void **state)
{
    (void)state;
    for (int placement = 0; placement < BRICK_PLACEMENT_COUNT; placement++) {
        struct brick brick = {placement, 40, 2, 1e6, 2000, 1, 1000, 10, 0, 250, .stripes = 4};
        if (placement == BRICK_SEQUENTIAL)
            brick.node_bandwidth = 2;
        AUTO_COPYSETS struct copyset_table table = {.width = 2};
        uint64_t seed = 1;
        while ((double)table.count < brick_copysets(&brick)) {
            bool ring = placement == BRICK_SEQUENTIAL;
            uint32_t first = ring ? table.count : random_below(&seed, 40);
            uint32_t second = (first + 1 + (ring ? 0 : random_below(&seed, 39))) % 40;
            copyset_insert(&table, (uint32_t[]){first + 1, second + 1});
        }
        /* Sequential has one partner at work, random eight, and the busiest stripe two of four. */
        double repair = 10 + (const double[]){1000, 250, 1000}[placement];
        struct process process = {&table, 40, 2, 1e6, repair, false};
        assert_near(mean_time_between_losses(&process), brick_mttdl(&brick), 0.12);
    }
}

/* Three replicas, and repairs that share the backbone equally. */
static void repairs_that_share_a_backbone_agree_with_lians_chain(void **state)
{
    (void)state;
    struct brick brick = {BRICK_RANDOM, 200, 3, 4e6, 1e6, 1e3, 1e3, 0, 0, 1e3, .stripes = 1};
    double done_at[200]; /* in bytes served to each, oldest failure first */
    uint32_t down = 0;
    uint64_t seed = 1;
    double now = 0, served = 0, losses = 0;
    while (now < 1e10) {
        double failure = odds_wait(&seed, brick.node_mttf / (brick.nodes - down));
        double repair = down ? (done_at[0] - served) * down / brick.backbone : INFINITY;
        now += fmin(failure, repair);
        served += down ? fmin(failure, repair) * brick.backbone / down : 0;
        if (repair < failure) {
            memmove(done_at, done_at + 1, --down * sizeof *done_at);
            continue;
        }
        done_at[down++] = served + brick.node_data;
        losses += brick_copysets(&brick) *
                  (outage_lost_share(200, 3, down) - outage_lost_share(200, 3, down - 1));
    }
    assert_near(now / losses, brick_mttdl(&brick), 0.15);
}

static void the_busiest_brick_agrees_with_dealing_stripes(void **state)
{
    (void)state;
    uint64_t seed = 1;
    double total = 0;
    for (int trial = 0; trial < 2000; trial++) {
        uint32_t counts[99] = {0};
        uint32_t most = 0;
        for (int stripe = 0; stripe < 300; stripe++) {
            uint32_t count = ++counts[random_below(&seed, 99)];
            most = MAX(most, count);
        }
        total += most;
    }
    assert_near(total / 2000, brick_busiest_mean(100, 300), 0.02);
}

static struct repair_trial paper_trial(uint32_t nodes, double years)
{
    return (struct repair_trial){.nodes = nodes,
                                 .node_data = 1e15,
                                 .node_mttf = 3 * YEAR,
                                 .burst = 1,
                                 .burst_length = YEAR,
                                 .burst_period = 10 * YEAR,
                                 .absence_period = YEAR / 3,
                                 .sector_mttf = 5e8 * YEAR,
                                 .scrub_period = 30 * 86400,
                                 .duration = years * YEAR,
                                 .trace_duration = years * YEAR,
                                 .seed = 1};
}

static void a_fixed_cycle_agrees_with_liquids_bound(void **state)
{
    (void)state;
    struct liquid liquid = {20, 5, 3 * YEAR, 1e15};
    double cycle = 0.1 * YEAR;
    struct repair_trial trial = paper_trial(20, 100000);
    trial.absence_period = trial.sector_mttf = INFINITY;
    struct repair_method method = {REPAIR_FIXED, {15, 5}, 0, liquid_source_bytes(&liquid) / cycle};
    struct repair_outcome outcome;
    repair_trial_run(&trial, &method, &outcome);
    double ratio = trial.duration / (double)outcome.losses / liquid_mttdl(&liquid, cycle);
    assert_in_range((int)(100 * ratio), 90, 140);
}

static struct repair_method regulated(uint32_t parity)
{
    struct scheme scheme = {402 - parity, parity};
    double peak = 10 * 1e15 * scheme.data / regulator_nominal_cycle(scheme, 3 * YEAR);
    return (struct repair_method){REPAIR_REGULATED, scheme, 86400, peak};
}

static void regulated_repair_matches_liquids_table(void **state)
{
    (void)state;
    const double rows[][3] = {{134, 106e9, 154e9}, {67, 298e9, 513e9}};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct repair_trial trial = paper_trial(402, 60);
        struct repair_method method = regulated((uint32_t)rows[i][0]);
        struct repair_outcome outcome;
        repair_trial_run(&trial, &method, &outcome);
        assert_near(8 * outcome.mean_rate, rows[i][1], 0.15);
        assert_near(8 * outcome.rate_99, rows[i][2], 0.15);
        assert_int_equal(outcome.losses, 0);
    }
}

static void only_regulated_repair_outlasts_tripled_failures(void **state)
{
    (void)state;
    struct repair_trial trial = paper_trial(402, 60);
    trial.burst = 3;
    struct repair_method method = regulated(134);
    struct repair_outcome outcome;
    repair_trial_run(&trial, &method, &outcome);
    assert_int_equal(outcome.losses, 0);
    assert_near((double)outcome.node_failures, 402 / 3.0 * (54 + 3 * 6), 0.05);

    method.kind = REPAIR_FIXED;
    method.peak_rate = 104e9 / 8;
    repair_trial_run(&trial, &method, &outcome);
    assert_true(outcome.losses >= 5);
}

static void reactive_repair_pays_for_absences_and_bad_sectors(void **state)
{
    (void)state;
    struct repair_trial trial = paper_trial(60, 40);
    struct repair_method method = {REPAIR_REACTIVE, {6, 3}, 1800, 800e9};
    struct repair_outcome outcome;
    repair_trial_run(&trial, &method, &outcome);
    double repairs = (double)(outcome.node_failures + outcome.needless_repairs);
    assert_near(outcome.mean_rate * trial.duration, repairs * 6e15, 0.02);
    assert_near((double)outcome.needless_repairs, (double)outcome.absences / (1 + pow(30, 1.1)),
                0.2);
    assert_int_equal(outcome.losses, 0);

    trial = paper_trial(60, 1);
    trial.sector_mttf = 10 * YEAR;
    repair_trial_run(&trial, &method, &outcome);
    assert_true(outcome.losses > 0);
}

static void a_pools_risk_agrees_with_failing_its_disks(void **state)
{
    (void)state;
    const struct scheme schemes[] = {{1, 1}, {4, 2}, {6, 3}};
    for (size_t i = 0; i < COUNT_OF(schemes); i++) {
        uint32_t width = scheme_width(schemes[i]);
        uint32_t ids[] = {1, 2, 3, 4, 5, 6, 7, 8, 9};
        struct copyset_table table = {.width = width, .count = 1, .members = ids};
        struct risk_terms terms = {0.5, INFINITY, .repair_delay = YEAR / 20, .repair_rate = 1};
        struct risk_set set = {schemes[i], 0, 1, YEAR / 20, true};
        struct process process = {&table, width, schemes[i].parity + 1, 2 * YEAR, YEAR / 10, false};
        assert_near(-expm1(-YEAR / mean_time_between_losses(&process)),
                    risk_assess(&set, 1, &terms).total, 0.12);
    }
}

static void a_pools_risk_agrees_with_rotting_its_sectors(void **state)
{
    (void)state;
    struct risk_terms terms = {0.1, 1e6 * YEAR, YEAR / 4, .repair_rate = 1e15};
    struct risk_set set = {{1, 1}, 0, 4096e6, 4096e6, true};
    uint64_t seed = 1;
    double bad_years = 0;
    for (int year = 0; year < 200000; year++) {
        bool lost = false;
        for (double now = 0; (now += odds_wait(&seed, YEAR / 0.1 / 2)) < YEAR;)
            lost |= odds_wait(&seed, terms.sector_mttf / 1e6) < fmod(now, terms.scrub_period);
        bad_years += lost;
    }
    assert_near(bad_years / 200000, risk_assess(&set, 1, &terms).by_sectors, 0.08);
}

static void costs_agree_with_billing_object_by_object(void **state)
{
    (void)state;
    struct cost_inputs inputs = {0, 0.25, 3, 0.5, 0.1, 10, 4, 1, 2, 3, 15};
    uint64_t seed = 1;
    double bill = 0;
    for (int object = 0; object < 100000; object++) {
        double size = odds_wait(&seed, 1e6);
        bool hot = random_unit(&seed) < 0.25;
        double third = hot ? size : size / 3;
        inputs.bytes += size;
        bill += 10 * size + (hot ? 10 : 4) * size + third;
        bill += random_unit(&seed) < 0.5 ? 2 * (3 * size + 15 * third) : 0;
        for (int copy = 0; copy < 3; copy++)
            bill += random_unit(&seed) < 0.1 ? 2 * (copy < 2 ? 3 * size : 15 * third) : 0;
    }
    struct cost cost = cost_monthly(COST_PMCR, &inputs);
    assert_near(bill, cost.storage + cost.updates + cost.recovery, 0.02);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(outages_of_real_copysets_agree_with_the_formula),
        cmocka_unit_test(independent_failures_agree_with_cidons_chain),
        cmocka_unit_test(outages_beside_a_backup_tier_agree_with_cidon),
        cmocka_unit_test(brick_placements_agree_with_lians_chain),
        cmocka_unit_test(repairs_that_share_a_backbone_agree_with_lians_chain),
        cmocka_unit_test(the_busiest_brick_agrees_with_dealing_stripes),
        cmocka_unit_test(a_fixed_cycle_agrees_with_liquids_bound),
        cmocka_unit_test(regulated_repair_matches_liquids_table),
        cmocka_unit_test(only_regulated_repair_outlasts_tripled_failures),
        cmocka_unit_test(reactive_repair_pays_for_absences_and_bad_sectors),
        cmocka_unit_test(a_pools_risk_agrees_with_failing_its_disks),
        cmocka_unit_test(a_pools_risk_agrees_with_rotting_its_sectors),
        cmocka_unit_test(costs_agree_with_billing_object_by_object),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
