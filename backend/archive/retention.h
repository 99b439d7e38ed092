/* Which generations `backup.keep` keeps. No I/O. */
#ifndef TIERFS_ARCHIVE_RETENTION_H
#define TIERFS_ARCHIVE_RETENTION_H

#include "backend/base/memory.h"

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

/*
 * Sets `keep` for each of the generations' times, given in the order of publication. The newest
 * is always kept, as is any that is dated after `now_ns`. Periods are in UTC, and only those that
 * have a generation count.
 */
void retention_apply(const struct retention *retention, const int64_t *times_ns, size_t count,
                     int64_t now_ns, bool *keep);

#endif
