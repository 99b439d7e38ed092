/* The adaptive planner's rules, one at a time, on curves without noise. */
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "backend/model/live/pacemaker.h"

#define TB 1e12

struct world {
    struct policy policy;
    struct fleet fleet;
    struct curve *good;
    struct curve *other;
};

/* Evidence from 100,000 disks, for the ages from `first` to before `last`. */
static void observe(struct curve *curve, int first, int last, double rate)
{
    for (int age = first; age < last; age++)
        curve_add(curve, (struct evidence_span){age, 1, 1e5, 1e5 * rate / DAYS_PER_YEAR});
}

static int set_up(void **state)
{
    struct world *world = NEW(struct world);

    *world = (struct world){.policy = policy_defaults(), .good = curve_new(), .other = curve_new()};
    observe(world->good, 0, 3000, 0.005);
    *state = world;
    return 0;
}

static int tear_down(void **state)
{
    struct world *world = *state;

    fleet_free(&world->fleet);
    curve_free(world->good);
    curve_free(world->other);
    free(world);
    return 0;
}

static struct cohort *add(struct world *world, uint32_t disks, struct curve *curve, uint32_t group)
{
    struct cohort cohort = {
        .disks = disks,
        .curve = curve,
        .stored_bytes = 4 * TB,
        .capacity_bytes = 8 * TB,
        .group = group ? group : fleet_home(&world->fleet, &world->policy),
    };

    APPEND(world->fleet.cohorts, world->fleet.cohort_count, cohort);
    return &world->fleet.cohorts[world->fleet.cohort_count - 1];
}

static uint32_t shared_group(struct world *world, uint32_t data)
{
    return fleet_add_group(&world->fleet, (struct scheme){data, 3}, false);
}

/* The one transition that is running after this day's plan, or NULL. */
static struct transition *plan(struct world *world, double day)
{
    pacemaker_plan(&world->fleet, &world->policy, day);
    assert_in_range(world->fleet.transition_count, 0, 1);
    return world->fleet.transition_count ? &world->fleet.transitions[0] : NULL;
}

static void expect(struct transition *transition, const char *to, enum transition_method method,
                   enum transition_reason reason)
{
    assert_non_null(transition);
    assert_string_equal(scheme_text(transition->to).text, to);
    assert_int_equal(transition->method, method);
    assert_int_equal(transition->reason, reason);
}

static void tolerated_rates_follow_the_closed_form(void **state)
{
    struct policy *policy = &((struct world *)*state)->policy;
    struct policy_disks empty = {1000, 0};

    assert_true(fabs(policy_tolerated_rate(policy, policy->fallback, empty) - 0.16) < 1e-12);
    /* With equal repair times, only the ways to pick four disks differ. */
    double wanted = 0.16 * pow(9.0 * 8 * 7 * 6 / (33.0 * 32 * 31 * 30), 0.25);
    assert_true(fabs(policy_tolerated_rate(policy, (struct scheme){30, 3}, empty) - wanted) <
                1e-12);
}

static void each_viability_rule_narrows_the_choice(void **state)
{
    const struct policy *defaults = &((struct world *)*state)->policy;
    struct policy policy = *defaults;
    struct policy_disks many = {1000, 0};

    assert_string_equal(scheme_text(policy_cheapest(&policy, 1e-4, many)).text, "30+3");
    /* 30+3 would be reliable enough at 3.5%, but rebuilding would read too much. */
    assert_string_equal(scheme_text(policy_cheapest(&policy, 0.035, many)).text, "27+3");
    assert_string_equal(scheme_text(policy_cheapest(&policy, 0.5, many)).text, "6+3");
    assert_int_equal(policy_cheapest(&policy, 1e-4, (struct policy_disks){12, 0}).data, 8);
    assert_int_equal(policy_cheapest(&policy, 0.5, (struct policy_disks){8, 0}).data, 4);
    assert_int_equal(policy_cheapest(&policy, 1e-4, (struct policy_disks){5, 0}).parity, 1);
    policy.least_parity = 2;
    assert_string_equal(scheme_text(policy_cheapest(&policy, 1e-4, many)).text, "31+2");
    policy = *defaults;
    policy.longest_repair_days = 0.5 / 24 + 0.111;
    assert_int_equal(policy_cheapest(&policy, 1e-4, (struct policy_disks){1000, 8.64 * TB}).data,
                     10);
}

static void a_pool_goes_down_by_new_parity_once_infancy_is_over(void **state)
{
    struct world *world = *state;

    for (int i = 0; i < 12; i++)
        add(world, 1, world->good, 0);
    assert_null(plan(world, 89));

    struct transition *transition = plan(world, 90);
    expect(transition, "8+3", TRANSITION_PARITY, REASON_SETTLED);
    assert_true(fabs(transition->left_bytes - 48 * TB * 6 / 9 * 11 / 8) < 1e3);
    assert_true(fabs(pacemaker_bytes_per_day(&world->fleet, &world->policy, transition) -
                     0.05 * 12 * 8.64 * TB) < 1e3);
}

static void infancy_lasts_while_the_rate_is_falling(void **state)
{
    struct world *world = *state;

    observe(world->other, 0, 100, 0.04);
    observe(world->other, 100, 3000, 0.005);
    add(world, 12, world->other, 0);
    assert_null(plan(world, 150));
    assert_non_null(plan(world, 300));
}

static void the_flow_layout_is_re_encoded(void **state)
{
    struct world *world = *state;

    world->policy.keeps_data = false;
    add(world, 12, world->good, 0);
    expect(plan(world, 100), "8+3", TRANSITION_REENCODE, REASON_SETTLED);
}

static void one_unknown_disk_keeps_a_small_pool_in_the_fallback(void **state)
{
    struct world *world = *state;

    add(world, 11, world->good, 0);
    add(world, 1, NULL, 0);
    assert_null(plan(world, 500));
}

static void canaries_stay_while_later_disks_leave_by_emptying(void **state)
{
    struct world *world = *state;

    uint32_t home = add(world, 3000, world->good, 0)->group;
    world->fleet.cohorts[0].canary = true;
    add(world, 600, world->good, 0);
    expect(plan(world, 100), "30+3", TRANSITION_EMPTY, REASON_SETTLED);
    assert_int_equal(world->fleet.cohorts[0].group, home);
}

static void a_stay_too_short_for_its_io_is_not_worth_the_move(void **state)
{
    struct world *world = *state;

    observe(world->other, 0, 400, 0.005);
    observe(world->other, 400, 3000, 0.15);
    add(world, 12, world->other, 0)->stored_bytes = 16 * TB;
    assert_null(plan(world, 100));
    world->fleet.cohorts[0].stored_bytes = 1 * TB;
    assert_non_null(plan(world, 100));
}

static void a_few_ageing_disks_are_emptied_ahead_of_need(void **state)
{
    struct world *world = *state;
    uint32_t wide = shared_group(world, 30);

    observe(world->other, 0, 1000, 0.005);
    observe(world->other, 1000, 3000, 0.14);
    add(world, 1000, world->good, wide);
    add(world, 50, world->other, wide);
    assert_null(plan(world, 900));

    struct transition *transition = plan(world, 950);
    expect(transition, "6+3", TRANSITION_EMPTY, REASON_AGEING);
    assert_false(transition->urgent);
    assert_int_equal(world->fleet.cohorts[0].group, wide);
}

static void with_no_room_to_empty_disks_the_whole_group_moves(void **state)
{
    struct world *world = *state;
    uint32_t wide = shared_group(world, 30);

    observe(world->other, 0, 3000, 0.14);
    add(world, 1000, world->good, wide)->stored_bytes = 7.9 * TB;
    add(world, 50, world->other, wide);
    expect(plan(world, 950), "6+3", TRANSITION_PARITY, REASON_AGEING);
}

static void disks_leave_before_they_outlive_the_evidence(void **state)
{
    struct world *world = *state;

    add(world, 12, world->good, shared_group(world, 8));
    assert_null(plan(world, 2950));
    expect(plan(world, 2980), "6+3", TRANSITION_PARITY, REASON_NO_EVIDENCE);
}

static void a_batch_leaves_by_its_slope_while_still_below_the_warning(void **state)
{
    struct world *world = *state;
    struct scheme wide = {15, 3};
    double limit = policy_viable_rate(&world->policy, wide, (struct policy_disks){1e5, 4 * TB});
    int day = 0;

    add(world, 100000, world->other, fleet_add_group(&world->fleet, wide, true))->rested_day = 1e9;
    for (; day < 300; day++)
        observe(world->other, day, day + 1, limit * 0.5);
    for (; !plan(world, day); day++)
        observe(world->other, day, day + 1, limit * (0.5 + (day - 300) * 0.002));
    assert_in_range(day, 330, 424); /* the rate itself reaches 75% on day 425 */
    assert_int_equal(world->fleet.transitions[0].reason, REASON_AGEING);
    assert_false(world->fleet.transitions[0].urgent);
}

static void the_safety_valve_lifts_the_cap_when_the_rate_is_already_too_high(void **state)
{
    struct world *world = *state;

    observe(world->other, 0, 3000, 0.14);
    add(world, 12, world->other, shared_group(world, 8));

    struct transition *transition = plan(world, 500);
    assert_true(transition->urgent);
    assert_true(pacemaker_bytes_per_day(&world->fleet, &world->policy, transition) > 100 * TB);
}

static void a_group_that_has_grown_too_small_is_purged(void **state)
{
    struct world *world = *state;

    world->policy.least_group = 500;
    add(world, 3000, NULL, 0);
    add(world, 250, world->good, shared_group(world, 30));
    assert_null(plan(world, 500));
    world->fleet.cohorts[1].disks--;
    expect(plan(world, 501), "6+3", TRANSITION_PARITY, REASON_PURGE);
    assert_int_equal(world->fleet.group_count, 1);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(tolerated_rates_follow_the_closed_form),
        TEST(each_viability_rule_narrows_the_choice),
        TEST(a_pool_goes_down_by_new_parity_once_infancy_is_over),
        TEST(infancy_lasts_while_the_rate_is_falling),
        TEST(the_flow_layout_is_re_encoded),
        TEST(one_unknown_disk_keeps_a_small_pool_in_the_fallback),
        TEST(canaries_stay_while_later_disks_leave_by_emptying),
        TEST(a_stay_too_short_for_its_io_is_not_worth_the_move),
        TEST(a_few_ageing_disks_are_emptied_ahead_of_need),
        TEST(with_no_room_to_empty_disks_the_whole_group_moves),
        TEST(disks_leave_before_they_outlive_the_evidence),
        TEST(a_batch_leaves_by_its_slope_while_still_below_the_warning),
        TEST(the_safety_valve_lifts_the_cap_when_the_rate_is_already_too_high),
        TEST(a_group_that_has_grown_too_small_is_purged),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
