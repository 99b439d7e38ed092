#include "backend/object/traffic.h"

#include <errno.h>
#include <sys/eventfd.h>

#include "backend/base/clock.h"
#include "backend/base/io.h"

#define STEPS_PER_SECOND 20
#define STEP_MIN 256
/* Unused allowance is kept this long, which makes up for late wake-ups. */
#define BURST_NS (50 * MILLISECOND_NS)

int traffic_new(struct traffic **made, struct error *error)
{
    AUTO(free) struct traffic *traffic = NEW(struct traffic);
    traffic->references = 1;
    traffic->cancel_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (traffic->cancel_fd < 0)
        return error_system(error, -errno, "cannot open the backup");
    mutex_init(&traffic->lock, RANK_TRAFFIC);
    condition_init(&traffic->changed);
    *made = TAKE(traffic);
    return 0;
}

struct traffic *traffic_hold(struct traffic *traffic)
{
    traffic->references++;
    return traffic;
}

void traffic_release(struct traffic *traffic)
{
    if (--traffic->references > 0)
        return;
    io_close(&traffic->cancel_fd);
    condition_destroy(&traffic->changed);
    mutex_destroy(&traffic->lock);
    free(traffic);
}

void traffic_cancel(struct traffic *traffic)
{
    LOCKED(&traffic->lock);
    traffic->cancelled = true;
    REQUIRE(eventfd_write(traffic->cancel_fd, 1) == 0);
    condition_broadcast(&traffic->changed);
}

void traffic_set_rate(struct traffic *traffic, uint64_t bytes_per_second)
{
    LOCKED(&traffic->lock);
    if (traffic->bytes_per_second == bytes_per_second)
        return;
    traffic->bytes_per_second = bytes_per_second;
    traffic->busy_until_ns[TRAFFIC_UP] = 0;
    traffic->busy_until_ns[TRAFFIC_DOWN] = 0;
    condition_broadcast(&traffic->changed);
}

int traffic_pause(struct traffic *traffic, int64_t duration_ns)
{
    int64_t deadline_ns = clock_monotonic_ns() + duration_ns;
    LOCKED(&traffic->lock);
    while (!traffic->cancelled) {
        if (!condition_wait_until(&traffic->changed, &traffic->lock, deadline_ns))
            return 0;
    }
    return -ECANCELED;
}

size_t traffic_step(struct traffic *traffic, size_t wanted)
{
    LOCKED(&traffic->lock);
    if (traffic->bytes_per_second == 0)
        return wanted;
    return MIN(wanted, MAX(traffic->bytes_per_second / STEPS_PER_SECOND, STEP_MIN));
}

int traffic_admit(struct traffic *traffic, enum traffic_direction direction, size_t length)
{
    LOCKED(&traffic->lock);
    if (direction == TRAFFIC_UP)
        traffic->counters.sent_bytes += length;
    else
        traffic->counters.received_bytes += length;

    uint64_t rate = traffic->bytes_per_second;
    if (rate > 0) {
        int64_t start_ns = MAX(traffic->busy_until_ns[direction], clock_monotonic_ns() - BURST_NS);
        int64_t end_ns = start_ns + (int64_t)((double)length / (double)rate * SECOND_NS);
        traffic->busy_until_ns[direction] = end_ns;
        while (!traffic->cancelled && traffic->bytes_per_second == rate) {
            if (!condition_wait_until(&traffic->changed, &traffic->lock, end_ns))
                break;
        }
    }
    return traffic->cancelled ? -ECANCELED : 0;
}

void traffic_count(struct traffic *traffic, uint64_t *counter)
{
    LOCKED(&traffic->lock);
    (*counter)++;
}
