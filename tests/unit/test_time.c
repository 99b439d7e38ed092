/* Retention and the dates of generations, under clocks that are right and wrong (invariant 16). */
#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "backend/archive/dates.h"
#include "backend/archive/retention.h"

/* Noon on Wednesday, 31 December 2025. */
#define NOON_NS (1767182400 * SECOND_NS)
#define YEAR_NS (365 * DAY_NS)

static size_t count_kept(const char *policy, const struct retention_moment *moments, size_t count,
                         bool *keep)
{
    struct retention retention;
    size_t kept = 0;

    assert_int_equal(retention_parse(policy, &retention, NULL), 0);
    retention_apply(&retention, moments, count, moments[count - 1].stopwatch.elapsed_ns, keep);
    for (size_t i = 0; i < count; i++)
        kept += keep[i];
    return kept;
}

static struct retention_moment moment_at(int64_t elapsed_ns, int64_t wrong_by_ns, uint64_t boot)
{
    return (struct retention_moment){NOON_NS + elapsed_ns + wrong_by_ns, {elapsed_ns, boot, 0}};
}

static void retention_keeps_the_newest_of_each_period(void **state)
{
    /* Every ten minutes for 400 days, up to 23:50 on 31 December 2025. */
    const size_t count = 400 * 144;
    AUTO(free) struct retention_moment *moments = NEW_ARRAY(struct retention_moment, count);
    AUTO(free) bool *keep = NEW_ARRAY(bool, count);

    (void)state;
    for (size_t i = 0; i < count; i++)
        moments[i] = moment_at((int64_t)i * 10 * MINUTE_NS, 12 * HOUR_NS - 400 * DAY_NS, 1);
    assert_int_equal(count_kept("1h,24 hourly,30 daily,12 monthly", moments, count, keep),
                     7 + 22 + 29 + 11);
    assert_true(keep[count - 1 - 31 * 144] && !keep[count - 31 * 144]);
    assert_int_equal(count_kept("last 3, 2 yearly", moments, count, keep), 4);
    assert_int_equal(count_kept("2 weekly", moments, count, keep), 2);
    assert_true(keep[count - 1 - 3 * 144]); /* the Sunday before that Wednesday */
    assert_int_equal(count_kept("0 last", moments, count, keep), 1);
    assert_int_equal(count_kept("all", moments, count, keep), count);

    const char *const bad[] = {"", "5", "1h,", "daily", "-1 daily", "3 dayly", "2 daily 3"};
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_int_equal(retention_parse(bad[i], &(struct retention){0}, NULL), -EINVAL);
}

static void a_duration_keeps_what_was_current_within_it_whatever_the_dates(void **state)
{
    (void)state;
    for (int64_t wrong_ns = -YEAR_NS; wrong_ns <= YEAR_NS; wrong_ns += YEAR_NS) {
        const struct retention_moment moments[] = {moment_at(0, 0, 1), moment_at(DAY_NS, 0, 1),
                                                   moment_at(90 * DAY_NS, wrong_ns, 2),
                                                   moment_at(100 * DAY_NS, wrong_ns, 2)};
        bool keep[COUNT_OF(moments)];
        assert_int_equal(count_kept("30d", moments, COUNT_OF(moments), keep), 3);
        assert_false(keep[0]);
    }
}

static void a_period_that_a_wrong_clock_began_displaces_no_other(void **state)
{
    (void)state;
    for (uint64_t reboots = 0; reboots < 2; reboots++) {
        for (int64_t wrong_ns = -YEAR_NS; wrong_ns <= YEAR_NS; wrong_ns += 2 * YEAR_NS) {
            const int64_t today_ns = 3 * DAY_NS;
            const struct retention_moment moments[] = {
                moment_at(0, 0, 1),
                moment_at(DAY_NS, 0, 1),
                moment_at(2 * DAY_NS, 0, 1),
                moment_at(today_ns, 0, 1),
                moment_at(today_ns + MINUTE_NS, wrong_ns, 1 + reboots),
                moment_at(today_ns + HOUR_NS, 0, 1 + 2 * reboots)};
            bool keep[COUNT_OF(moments)];
            for (size_t count = 4; count <= COUNT_OF(moments); count++) {
                assert_int_equal(count_kept("3 daily", moments, count, keep), count - 1);
                assert_false(keep[0]);
            }
        }
    }
}

static void a_machine_that_is_off_each_night_keeps_one_day_more(void **state)
{
    struct retention_moment moments[50];
    bool keep[COUNT_OF(moments)];

    (void)state;
    for (int64_t day = 0; day < (int64_t)COUNT_OF(moments); day++)
        moments[day] = moment_at(day * HOUR_NS, day * 23 * HOUR_NS, 1 + day);
    assert_int_equal(count_kept("7 daily", moments, COUNT_OF(moments), keep), 8);
}

#define HOURS 6

/* One generation each hour, in one boot or each in its own. Expects them `off_ns` from the truth.
 */
static void assert_dated(const int64_t wrong_ns[HOURS], bool reboots, int64_t now_ns,
                         const int64_t off_ns[HOURS])
{
    AUTO(free) struct commit_entry *entries = NEW_ARRAY(struct commit_entry, HOURS);

    for (int64_t i = 0; i < HOURS; i++) {
        struct retention_moment moment = moment_at(i * HOUR_NS, wrong_ns[i], 2 + 2 * i * reboots);
        entries[i].commit =
            (struct commit){.time_ns = moment.time_ns, .stopwatch = moment.stopwatch};
    }
    dates_correct(entries, HOURS, now_ns);
    for (int64_t i = 0; i < HOURS; i++) {
        assert_int_equal(entries[i].commit.time_ns, NOON_NS + i * HOUR_NS + off_ns[i]);
        assert_int_equal(entries[i].redated, wrong_ns[i] != off_ns[i]);
    }
}

static void generations_of_a_wrong_clock_get_their_true_dates(void **state)
{
    const int64_t wrong_ns[][HOURS] = {
        {0, 0, YEAR_NS, YEAR_NS, 0, 0},
        {0, 0, -YEAR_NS, -YEAR_NS, 0, 0},
        {0, -DAY_NS, -DAY_NS, -DAY_NS, -DAY_NS, -DAY_NS},
        {0, 0, 0, 0, YEAR_NS, YEAR_NS},
        {YEAR_NS, YEAR_NS, YEAR_NS, 0, 0, 0},
        {0, YEAR_NS, -YEAR_NS, DAY_NS, 0, -HOUR_NS},
    };
    const int64_t right[HOURS] = {0};

    (void)state;
    for (size_t i = 0; i < 2 * COUNT_OF(wrong_ns); i++)
        assert_dated(wrong_ns[i / 2], i % 2, NOON_NS + (HOURS - 1) * HOUR_NS, right);
    /* Even once the wrong dates have come and gone. */
    assert_dated(wrong_ns[0], false, NOON_NS + 2 * YEAR_NS, right);
}

static void time_in_which_the_machine_was_off_is_believed(void **state)
{
    const int64_t off_ns[HOURS] = {0, DAY_NS, DAY_NS, 9 * DAY_NS, YEAR_NS, YEAR_NS};

    (void)state;
    assert_dated(off_ns, true, NOON_NS + YEAR_NS + DAY_NS, off_ns);
}

static void the_stopwatch_stands_still_across_a_reboot(void **state)
{
    struct stopwatch first = stopwatch_read(&(struct stopwatch){0});
    struct stopwatch earlier = {HOUR_NS, first.boot, first.uptime_ns - SECOND_NS};

    (void)state;
    assert_int_equal(first.elapsed_ns, 0);
    assert_true(stopwatch_read(&earlier).elapsed_ns >= HOUR_NS + SECOND_NS);
    earlier.boot += 2;
    assert_int_equal(stopwatch_read(&earlier).elapsed_ns, HOUR_NS);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(retention_keeps_the_newest_of_each_period),
        cmocka_unit_test(a_duration_keeps_what_was_current_within_it_whatever_the_dates),
        cmocka_unit_test(a_period_that_a_wrong_clock_began_displaces_no_other),
        cmocka_unit_test(a_machine_that_is_off_each_night_keeps_one_day_more),
        cmocka_unit_test(generations_of_a_wrong_clock_get_their_true_dates),
        cmocka_unit_test(time_in_which_the_machine_was_off_is_believed),
        cmocka_unit_test(the_stopwatch_stands_still_across_a_reboot),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
