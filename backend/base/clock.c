#include "backend/base/clock.h"

#include <errno.h>

#include "backend/base/error.h"

static int64_t read_clock(clockid_t which)
{
    struct timespec now;
    REQUIRE(clock_gettime(which, &now) == 0);
    return now.tv_sec * SECOND_NS + now.tv_nsec;
}

int64_t clock_now_ns(void)
{
    return read_clock(CLOCK_REALTIME);
}

int64_t clock_monotonic_ns(void)
{
    return read_clock(CLOCK_MONOTONIC);
}

int64_t clock_uptime_ns(void)
{
    return read_clock(CLOCK_BOOTTIME);
}

void clock_sleep_ns(int64_t duration_ns)
{
    struct timespec left = clock_timespec(duration_ns);
    while (nanosleep(&left, &left) < 0 && errno == EINTR)
        continue;
}

struct timespec clock_timespec(int64_t time_ns)
{
    struct timespec time = {.tv_sec = time_ns / SECOND_NS, .tv_nsec = time_ns % SECOND_NS};
    if (time.tv_nsec < 0) {
        time.tv_sec--;
        time.tv_nsec += SECOND_NS;
    }
    return time;
}
