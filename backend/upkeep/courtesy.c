#include "backend/upkeep/courtesy.h"

#include "backend/base/clock.h"

/* A read that met a hung disk says nothing about the load, and must not hold up an unmount. */
#define REST_MAX_NS SECOND_NS

bool courtesy_wait(struct courtesy *courtesy, struct volume *volume)
{
    uint64_t activity = volume_activity(volume);
    if (atomic_exchange(&courtesy->activity, activity) == activity)
        return false;
    int64_t left_ns = courtesy->resume_ns - clock_monotonic_ns();
    if (left_ns > 0)
        clock_sleep_ns(left_ns);
    return true;
}

void courtesy_note(struct courtesy *courtesy, int64_t worked_ns)
{
    courtesy->resume_ns = clock_monotonic_ns() + MIN(COURTESY_REST_FACTOR * worked_ns, REST_MAX_NS);
}
