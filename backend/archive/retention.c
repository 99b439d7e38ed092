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

void retention_apply(const struct retention *retention, const int64_t *times_ns, size_t count,
                     int64_t now_ns, bool *keep)
{
    for (size_t i = 0; i < count; i++)
        keep[i] = i + 1 == count || times_ns[i] > now_ns - retention->within_ns ||
                  retention->counts[RETENTION_LAST] == UINT64_MAX;

    for (size_t period = 0; period < RETENTION_PERIODS; period++) {
        uint64_t left = retention->counts[period];
        int64_t previous = INT64_MIN;
        for (size_t i = count; i-- > 0 && left > 0;) {
            int64_t current = period_of(period, times_ns[i]);
            if (current == previous)
                continue;
            keep[i] = true;
            previous = current;
            left--;
        }
    }
}
