#include "backend/archive/retention.h"

#include <errno.h>
#include <string.h>

#include "backend/base/clock.h"
#include "backend/base/units.h"

static const char *const period_names[RETENTION_PERIODS] = {"last",   "hourly",  "daily",
                                                            "weekly", "monthly", "yearly"};

static char *trim(char *text)
{
    size_t length = strlen(text);
    while (length > 0 && text[length - 1] == ' ')
        text[--length] = '\0';
    return text + strspn(text, " ");
}

static int parse_rule(char *rule, struct retention *retention)
{
    if (strcmp(rule, "all") == 0) {
        retention->counts[RETENTION_LAST] = UINT64_MAX;
        return 0;
    }
    for (size_t period = 0; period < RETENTION_PERIODS; period++) {
        char *name = strstr(rule, period_names[period]);
        if (!name)
            continue;
        /* The count stands on either side: "5 last" or "last 5". */
        char *after = name + strlen(period_names[period]);
        uint64_t count;
        if (name != rule && *after)
            return -EINVAL;
        *name = '\0';
        TRY(units_parse_count(trim(name == rule ? after : rule), 0, UINT32_MAX, &count, NULL));
        retention->counts[period] = MAX(retention->counts[period], count);
        return 0;
    }

    /* A bare number could as well mean generations as seconds, and a wrong guess deletes. */
    int64_t within_ns;
    if (rule[strspn(rule, "0123456789.")] == '\0')
        return -EINVAL;
    TRY(units_parse_duration(rule, &within_ns, NULL));
    retention->within_ns = MAX(retention->within_ns, within_ns);
    return 0;
}

int retention_parse(const char *text, struct retention *retention, struct error *error)
{
    AUTO(free) char *copy = memory_string(text);

    *retention = (struct retention){0};
    for (char *rest = copy; rest;)
        if (parse_rule(trim(strsep(&rest, ",")), retention) < 0)
            return error_set(error, -EINVAL,
                             "'%s' is not a retention policy: give 'all', or rules such as "
                             "'1h,5 last,24 hourly,30 daily,8 weekly,12 monthly,3 yearly'",
                             text);
    return 0;
}

static int64_t period_of(enum retention_period period, int64_t time_ns)
{
    time_t seconds = time_ns / SECOND_NS;
    struct tm date = {0};

    gmtime_r(&seconds, &date);
    switch (period) {
    case RETENTION_HOURLY:
        return time_ns / HOUR_NS;
    case RETENTION_DAILY:
        return time_ns / DAY_NS;
    case RETENTION_WEEKLY:
        return (time_ns / DAY_NS + 3) / 7; /* from Monday; 1970 began on a Thursday */
    case RETENTION_MONTHLY:
        return date.tm_year * 12 + date.tm_mon;
    case RETENTION_YEARLY:
        return date.tm_year;
    default:
        return time_ns; /* generations of one instant count as one */
    }
}

/* Periods that a rule keeps beyond its count, because a wrong clock may have begun them. */
struct allowance {
    uint64_t while_running;
    uint64_t while_off;
};

/*
 * A date that went back, or leapt while the machine ran, is wrong on one side. One that leapt while
 * the machine was off is usually right, so only the latest such leap is doubted, and one more for
 * each time that the date went back.
 */
static bool is_allowed(const struct retention_moment *before, const struct retention_moment *after,
                       struct allowance *allowance)
{
    double leap_ns = (double)after->time_ns - (double)before->time_ns -
                     (double)(after->stopwatch.elapsed_ns - before->stopwatch.elapsed_ns);
    bool running = before->stopwatch.boot == after->stopwatch.boot;
    uint64_t *left = running ? &allowance->while_running : &allowance->while_off;

    if (leap_ns < -STOPWATCH_SLACK_NS) {
        ++*left;
        return true;
    }
    if (leap_ns <= STOPWATCH_SLACK_NS || before->stopwatch.boot == 0 || *left == 0)
        return false;
    --*left;
    return true;
}

static void keep_periods(enum retention_period period, uint64_t wanted,
                         const struct retention_moment *moments, size_t count, bool *keep)
{
    struct allowance allowance = {wanted, 1};
    uint64_t left = wanted - 1; /* The newest generation has one. */

    for (size_t i = count - 1; i-- > 0;) {
        if (period_of(period, moments[i].time_ns) == period_of(period, moments[i + 1].time_ns))
            continue;
        if (period == RETENTION_LAST || !is_allowed(&moments[i], &moments[i + 1], &allowance)) {
            if (left == 0)
                return;
            left--;
        }
        keep[i] = true;
    }
}

void retention_apply(const struct retention *retention, const struct retention_moment *moments,
                     size_t count, int64_t elapsed_ns, bool *keep)
{
    int64_t replaced_ns = 0;

    for (size_t i = 0; i < count; i++) {
        /* Readings ascend, but for generations of another history. */
        for (size_t j = i; j < MIN(i + 2, count); j++)
            replaced_ns = MAX(replaced_ns, moments[j].stopwatch.elapsed_ns);
        keep[i] = i + 1 == count || retention->counts[RETENTION_LAST] == UINT64_MAX ||
                  MAX(elapsed_ns - replaced_ns, 0) < retention->within_ns;
    }
    for (size_t period = 0; period < RETENTION_PERIODS && count > 0; period++)
        if (retention->counts[period] > 0)
            keep_periods(period, retention->counts[period], moments, count, keep);
}
