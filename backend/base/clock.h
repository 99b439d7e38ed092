/* The clock seam. Tests replace these at link time, with --wrap. */
#ifndef TIERFS_BASE_CLOCK_H
#define TIERFS_BASE_CLOCK_H

#include <stdint.h>
#include <time.h>

#define MICROSECOND_NS ((int64_t)1000)
#define MILLISECOND_NS ((int64_t)1000000)
#define SECOND_NS ((int64_t)1000000000)
#define MINUTE_NS (60 * SECOND_NS)
#define HOUR_NS (60 * MINUTE_NS)
#define DAY_NS (24 * HOUR_NS)

/* Since 1970: for what is stored or shown, and for ages. */
int64_t clock_now_ns(void);
/* For timeouts and rates. */
int64_t clock_monotonic_ns(void);
/* Since the machine started, with the time for which it was suspended. */
int64_t clock_uptime_ns(void);
void clock_sleep_ns(int64_t duration_ns);
struct timespec clock_timespec(int64_t time_ns);

#endif
