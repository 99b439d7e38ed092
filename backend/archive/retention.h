/* Which generations `backup.keep` keeps. No I/O. */
#ifndef TIERFS_ARCHIVE_RETENTION_H
#define TIERFS_ARCHIVE_RETENTION_H

#include "backend/archive/stopwatch.h"

enum retention_period {
    RETENTION_LAST,
    RETENTION_HOURLY,
    RETENTION_DAILY,
    RETENTION_WEEKLY,
    RETENTION_MONTHLY,
    RETENTION_YEARLY,
    RETENTION_PERIODS,
};

struct retention {
    int64_t within_ns;
    uint64_t counts[RETENTION_PERIODS];
};

/* "all", or rules joined by commas: a duration such as "1h", "5 last", "24 hourly" and so on. */
int retention_parse(const char *text, struct retention *retention, struct error *error);

/* When a generation was taken. */
struct retention_moment {
    int64_t time_ns;
    struct stopwatch stopwatch;
};

/*
 * Sets `keep` for each of the generations, given in the order of publication. The newest is always
 * kept. A duration keeps each that was the newest at some moment within it, by the stopwatch, which
 * now shows `elapsed_ns`. Periods are in UTC, and only those that have a generation count.
 */
void retention_apply(const struct retention *retention, const struct retention_moment *moments,
                     size_t count, int64_t elapsed_ns, bool *keep);

#endif
