/* The figures of the papers, as recomputed from their formulas, and the shape of each placement. */
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "backend/model/live/regulator.h"
#include "backend/model/live/risk.h"
#include "backend/model/planner/brick.h"
#include "backend/model/planner/cost.h"
#include "backend/model/planner/liquid.h"
#include "backend/model/planner/mttf.h"
#include "backend/model/planner/outage.h"
#include "tests/unit/near.h"

#define YEAR UNITS_YEAR_SECONDS

static double outage(enum cluster_placement placement, uint32_t nodes, uint32_t scatter_width,
                     uint32_t failed)
{
    struct cluster cluster = {placement, nodes, 3, scatter_width, .chunks = 10000};
    double copysets = cluster_expected_copysets(&cluster);
    if (cluster_can_generate(&cluster)) {
        struct cluster_quality quality;
        AUTO_COPYSETS struct copyset_table table = cluster_generate(&cluster, &quality);
        copysets = (double)table.count;
    }
    return outage_loss_probability(nodes, 3, copysets, failed);
}

static void outages_match_cidon_and_pmcr(void **state)
{
    (void)state;
    assert_near(outage(CLUSTER_COPYSET, 5000, 2, 50), 0.00157, 0.02);
    assert_near(outage(CLUSTER_COPYSET, 5000, 10, 50), 0.00781, 0.02);
    assert_near(outage(CLUSTER_WINDOW, 5000, 10, 50), 0.191, 0.02);
    assert_near(outage_loss_probability(5000, 3, 275000, 50), 0.228, 0.02);
    assert_near(outage(CLUSTER_RANDOM, 5000, 10, 50), 0.9999, 0.02);
    assert_near(outage(CLUSTER_COPYSET, 9, 4, 3), 6.0 / 84, 1e-9);
    assert_near(outage(CLUSTER_WINDOW, 9, 4, 3), 54.0 / 84, 1e-9);
    assert_near(outage(CLUSTER_DESIGN, 12, 4, 3), 8.0 / 220, 1e-9);
}

static void a_window_wider_than_half_the_ring_counts_each_set_once(void **state)
{
    (void)state;
    const uint32_t nodes = 11;
    for (uint32_t window = 2; window < nodes; window++) {
        double sets = 0;
        for (uint32_t a = 0; a < nodes; a++)
            for (uint32_t b = a + 1; b < nodes; b++)
                for (uint32_t c = b + 1; c < nodes; c++)
                    sets += MAX(MAX(b - a, c - b), nodes + a - c) >= nodes - window;
        assert_near(outage(CLUSTER_WINDOW, nodes, window, 3), sets / 165, 1e-9);
    }
}

/* Checks for one backup node in each set; counts the pairs of primaries that meet once, and more.
 */
static struct cluster_quality check_tiers(const struct cluster *cluster, size_t *once, size_t *more)
{
    struct cluster_quality quality;
    AUTO_COPYSETS struct copyset_table table = cluster_generate(cluster, &quality);
    uint32_t primaries = cluster->nodes - cluster_backup_nodes(cluster);
    AUTO(free) uint16_t *met = NEW_ARRAY(uint16_t, (size_t)primaries * primaries);
    for (size_t set = 0; set < table.count; set++) {
        const uint32_t *members = table.members + set * table.width;
        assert_in_range(members[table.width - 1], primaries + 1, cluster->nodes);
        for (size_t i = 0; i + 1 < table.width; i++) {
            assert_in_range(members[i], 1, primaries);
            for (size_t j = 0; j < i; j++) {
                assert_int_not_equal(members[i], members[j]);
                met[(MIN(members[i], members[j]) - 1) * primaries + MAX(members[i], members[j]) -
                    1]++;
            }
        }
    }
    *once = *more = 0;
    for (size_t i = 0; i < (size_t)primaries * primaries; i++) {
        *once += met[i] == 1;
        *more += met[i] > 1;
    }
    return quality;
}

static void a_balanced_design_joins_each_pair_of_primaries_once(void **state)
{
    (void)state;
    const uint32_t cases[][2] = {{9, 3}, {14, 3}, {12, 4}, {20, 4}, {36, 4}, {30, 6}, {56, 8}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct cluster cluster = {CLUSTER_DESIGN, cases[i][0], cases[i][1], cases[i][0] - 1,
                                  .chunks = 1};
        size_t once, more;
        assert_true(check_tiers(&cluster, &once, &more).balanced);
        size_t primaries = cluster.nodes - cluster_backup_nodes(&cluster);
        assert_int_equal(once, primaries * (primaries - 1) / 2);
    }
}

static void a_partially_balanced_design_repeats_no_pair(void **state)
{
    (void)state;
    struct cluster cluster = {CLUSTER_DESIGN, 120, 4, 9, .chunks = 1};
    size_t once, more;
    struct cluster_quality quality = check_tiers(&cluster, &once, &more);
    assert_false(quality.balanced);
    assert_int_equal(more, 0);
    assert_near(quality.mean_scatter, 9, 1e-9);
    assert_int_equal(quality.least_scatter, 9);
}

static void every_small_cluster_gets_one_backup_node_in_each_set(void **state)
{
    (void)state;
    for (uint32_t replicas = 2; replicas <= 5; replicas++) {
        for (uint32_t nodes = replicas; nodes <= 17; nodes++) {
            for (uint32_t scatter = replicas - 1; scatter < nodes; scatter += 3) {
                for (int placement = CLUSTER_TIERED; placement <= CLUSTER_DESIGN; placement++) {
                    struct cluster cluster = {placement, nodes, replicas, scatter, .chunks = 1};
                    size_t once, more;
                    assert_true(check_tiers(&cluster, &once, &more).least_scatter >= replicas - 1);
                }
            }
        }
    }
}

static void tiered_placement_meets_constraints_or_relaxes_them(void **state)
{
    (void)state;
    struct cluster cluster = {CLUSTER_TIERED, 900, 3, 10, 1, .racks = 20, .power_groups = 3,
                              .chained = true};
    size_t once, more;
    struct cluster_quality quality = check_tiers(&cluster, &once, &more);
    assert_int_equal(quality.rack_clashes + quality.power_clashes + more, 0);
    assert_in_range(quality.position_spread, 0, 2);
    assert_int_equal(quality.least_scatter, 10);

    cluster.racks = 2;
    quality = check_tiers(&cluster, &once, &more);
    assert_true(quality.rack_clashes >= 1500);
    assert_int_equal(quality.least_scatter, 10);
}

static void overlapping_failures_match_cidons_table(void **state)
{
    (void)state;
    struct cluster cluster = {CLUSTER_COPYSET, 1000, 3, 10, .chunks = 1};
    struct mttf_failures failures = {.node_mttf = 10 * YEAR, .node_recovery = 600};
    assert_near(mttf_down_at_once(&cluster, &failures, 2), 1.8096e-8, 0.02);
    assert_near(mttf_down_at_once(&cluster, &failures, 3), 1.1476e-12, 0.02);
    failures.node_recovery = 1800;
    assert_near(mttf_down_at_once(&cluster, &failures, 2), 1.628e-7, 0.02);
    assert_near(mttf_down_at_once(&cluster, &failures, 3), 3.097e-11, 0.02);
}

static void bricks_match_lian(void **state)
{
    (void)state;
    struct brick brick = {BRICK_SEQUENTIAL, 6000, 3, 1000 * 86400, 500e9, 20e6, 3e9, 10,
                          .stripes = 150};
    assert_near(brick_mttdl(&brick) / YEAR, 7.667e3, 0.02);
    brick.placement = BRICK_STRIPE;
    double independent = brick_mttdl(&brick);
    assert_near(independent / YEAR, 9.415e4, 0.02);
    assert_int_equal(brick_guideline_stripes(&brick), 150);
    assert_in_range(brick_best_stripes(&brick), 100, 300);

    brick.correlation = 0.5;
    assert_in_range((int)(independent / brick_mttdl(&brick)), 4, 10);
    brick.correlation = 0;
    brick.busiest = brick_busiest_mean(6000, 150);
    assert_near(brick.busiest, 1.87, 0.02);
    assert_near(brick_mttdl(&brick) / YEAR, 1.08e5, 0.02);
}

static void a_fixed_cycle_matches_liquid(void **state)
{
    (void)state;
    struct liquid liquid = {402, 134, 3 * YEAR, 1e15};
    assert_near(liquid_mttdl(&liquid, 0.63 * YEAR) / YEAR, 3.68e9, 0.02);
    assert_near(liquid_cycle_for(&liquid, 3.68e9 * YEAR), 0.63 * YEAR, 0.001);
    liquid.node_mttf = 3 * YEAR / 1.1;
    assert_near(liquid_mttdl(&liquid, 0.63 * YEAR) / YEAR, 1.02e7, 0.02);
    liquid.node_mttf = 3 * YEAR / 1.2;
    assert_near(liquid_mttdl(&liquid, 0.63 * YEAR) / YEAR, 8.70e4, 0.02);
}

static void slower_repair_never_looks_safer(void **state)
{
    (void)state;
    struct liquid liquid = {402, 134, 3 * YEAR, 1e15};
    for (int step = 1; step < 200; step++)
        assert_true(liquid_mttdl(&liquid, (step + 1) * YEAR / 20) <=
                    liquid_mttdl(&liquid, step * YEAR / 20));
}

static void the_regulator_follows_the_queue_and_the_failure_rate(void **state)
{
    (void)state;
    double bytes[11] = {1e12};
    struct regulator_queue queue = {{20, 10}, bytes};
    struct regulator_history history = {.disks = 30, .assumed_mttf = 30 * YEAR};
    double nominal = 1e12 / regulator_nominal_cycle(queue.scheme, 30 * YEAR);
    assert_true(regulator_rate(&queue, &history) == 0);

    double rate = nominal;
    for (uint32_t missing = 1; !regulator_urgent(queue.scheme, missing); missing++) {
        bytes[missing - 1] = 0;
        bytes[missing] = 1e12;
        assert_true(regulator_rate(&queue, &history) >= rate);
        rate = regulator_rate(&queue, &history);
    }
    assert_near(rate, 3 * nominal, 1e-9);

    double failures[20];
    for (size_t i = 0; i < COUNT_OF(failures); i++)
        failures[i] = (double)i * YEAR / 4;
    history = (struct regulator_history){30, 30 * YEAR, failures, 20, failures[19]};
    assert_near(regulator_rate(&queue, &history), 4 * rate, 1e-9);
    history.now += 20 * YEAR;
    assert_true(regulator_rate(&queue, &history) < rate);

    bytes[8] = 1;
    assert_true(isinf(regulator_rate(&queue, &history)));
    assert_true(regulator_urgent((struct scheme){1, 1}, 1));
    assert_false(regulator_urgent((struct scheme){1, 1}, 0));
}

static void costs_follow_pmcr(void **state)
{
    (void)state;
    assert_int_equal(cost_distance("eu/de/a/1/1/1", "eu/de/a/2/1/1"), 7);
    assert_int_equal(cost_distance("eu/de/a/1/1/1", "eu/de/a/1/1/1"), 0);
    assert_int_equal(cost_distance("eu/de/a/1/1/1", "na/de/a/1/1/1"), 63);

    struct cost_inputs inputs = {100, 0.25, 3, 0.5, 0.1, 10, 4, 1, 2, 3, 15};
    struct cost cost = cost_monthly(COST_PMCR, &inputs);
    assert_near(cost.storage, 25 * (10 + 10 + 1) + 75 * (10 + 4 + 1 / 3.0), 1e-9);
    assert_near(cost.stored_bytes, 250, 1e-9);
    assert_near(cost.updates, 0.5 * 2 * (100 * 3 + 50 * 15), 1e-9);
    assert_near(cost.recovery, 0.1 * 2 * (200 * 3 + 50 * 15), 1e-9);
    assert_near(cost_monthly(COST_TIERED, &inputs).storage, 2100, 1e-9);
    assert_near(cost_monthly(COST_THREE_WAY, &inputs).storage, 2400, 1e-9);
}

static enum risk_change advice(struct risk_set set, struct risk_terms terms)
{
    double total;
    return risk_best_change(&set, 1, &terms, &total);
}

static void the_advice_names_the_weakest_point(void **state)
{
    (void)state;
    struct risk_terms terms = risk_usual_terms();
    terms.scrub_period = 30 * 86400;
    terms.repair_delay = RISK_SHORT_DELAY;
    assert_int_equal(advice((struct risk_set){{1, 1}, 0, 4e12, 4e12, true}, terms),
                     RISK_SCRUB_WEEKLY);
    assert_int_equal(advice((struct risk_set){{1, 1}, 0, 1e9, 1e9, false}, terms), RISK_ADD_SPARE);
    assert_int_equal(advice((struct risk_set){{1, 0}, 0, 1e9, 1e9, false}, terms),
                     RISK_SECOND_COPY);
    terms.scrub_period = RISK_WEEKLY;
    assert_int_equal(advice((struct risk_set){{1, 1}, 0, 1e9, 1e9, true}, terms), RISK_NO_CHANGE);
    terms.lazy = true;
    assert_int_equal(advice((struct risk_set){{20, 10}, 0, 1e9, 1e9, true}, terms),
                     RISK_REPAIR_EAGERLY);
    terms.repair_delay = RISK_WEEKLY;
    assert_int_equal(advice((struct risk_set){{1, 1}, 0, 1e9, 1e9, true}, terms), RISK_DELAY_LESS);
    terms.bandwidth = 100;
    assert_int_equal(advice((struct risk_set){{1, 1}, 0, 1e9, 1e9, true}, terms),
                     RISK_LIFT_BANDWIDTH);
}

static void each_missing_shard_raises_the_risk(void **state)
{
    (void)state;
    struct risk_terms terms = risk_usual_terms();
    struct risk_set set = {{6, 3}, 0, 6e12, 1e12, false};
    double risk = 0;
    for (; set.missing <= 4; set.missing++) {
        assert_true(risk_assess(&set, 1, &terms).total > risk);
        risk = risk_assess(&set, 1, &terms).total;
    }
    assert_true(risk == 1);
}

static void a_scheme_is_suggested_only_where_it_gains_room(void **state)
{
    (void)state;
    double disks[30];
    for (size_t i = 0; i < COUNT_OF(disks); i++)
        disks[i] = 4e12;
    struct scheme scheme;
    for (size_t count = 0; count < 6; count++)
        assert_false(risk_suggest_scheme(disks, count, &scheme));
    const uint32_t cases[][3] = {{6, 4, 2}, {8, 4, 2}, {9, 6, 3}, {14, 10, 4}, {30, 16, 4}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_true(risk_suggest_scheme(disks, cases[i][0], &scheme));
        assert_true(scheme_equal(scheme, (struct scheme){cases[i][1], cases[i][2]}));
    }
    disks[0] = disks[1] = 20e12;
    assert_false(risk_suggest_scheme(disks, 6, &scheme));
    assert_near(risk_capacity(disks, 6, (struct scheme){4, 2}), 16e12, 1e-9);
    assert_near(risk_capacity(disks, 6, (struct scheme){1, 1}), 28e12, 1e-9);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(outages_match_cidon_and_pmcr),
        cmocka_unit_test(a_window_wider_than_half_the_ring_counts_each_set_once),
        cmocka_unit_test(a_balanced_design_joins_each_pair_of_primaries_once),
        cmocka_unit_test(a_partially_balanced_design_repeats_no_pair),
        cmocka_unit_test(every_small_cluster_gets_one_backup_node_in_each_set),
        cmocka_unit_test(tiered_placement_meets_constraints_or_relaxes_them),
        cmocka_unit_test(overlapping_failures_match_cidons_table),
        cmocka_unit_test(bricks_match_lian),
        cmocka_unit_test(a_fixed_cycle_matches_liquid),
        cmocka_unit_test(slower_repair_never_looks_safer),
        cmocka_unit_test(the_regulator_follows_the_queue_and_the_failure_rate),
        cmocka_unit_test(costs_follow_pmcr),
        cmocka_unit_test(the_advice_names_the_weakest_point),
        cmocka_unit_test(each_missing_shard_raises_the_risk),
        cmocka_unit_test(a_scheme_is_suggested_only_where_it_gains_room),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
