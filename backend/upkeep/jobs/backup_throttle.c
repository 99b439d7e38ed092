#include "backend/upkeep/jobs/backup_throttle.h"

#include "backend/base/clock.h"
#include "backend/upkeep/jobs/throttle.h"

/* A read that met a hung disk says nothing about the load, and must not hold up an unmount. */
#define REST_MAX_NS SECOND_NS

bool backup_throttle_wait(struct backup_throttle *throttle, struct volume *volume)
{
    uint64_t activity = volume_activity(volume);
    if (atomic_exchange(&throttle->activity, activity) == activity)
        return false;
    int64_t left_ns = throttle->resume_ns - clock_monotonic_ns();
    if (left_ns > 0)
        clock_sleep_ns(left_ns);
    return true;
}

void backup_throttle_note(struct backup_throttle *throttle, int64_t worked_ns)
{
    throttle->resume_ns = clock_monotonic_ns() + MIN(THROTTLE_REST_FACTOR * worked_ns, REST_MAX_NS);
}
