#include "backend/upkeep/jobs/throttle.h"

#include <errno.h>

/* Applications count as busy for this long after an operation. */
#define BUSY_NS (50 * MILLISECOND_NS)

/* How long to rest after a step that moved `bytes`, for the sake of applications or of the cap. */
static int64_t rest_ns(const struct throttle *throttle, uint64_t bytes)
{
    struct scheduler *scheduler = throttle->job->scheduler;
    /* A step that met a hung disk says nothing about the load. */
    int64_t worked_ns = MIN(clock_monotonic_ns() - throttle->step_began_ns, SECOND_NS);
    bool busy = scheduler_last_active_ns(scheduler) > throttle->step_began_ns - BUSY_NS;
    int64_t rest = busy ? THROTTLE_REST_FACTOR * worked_ns : 0;

    int64_t bandwidth = settings_integer(scheduler->settings, "upkeep.bandwidth");
    if (throttle->job->kind == JOB_BACKGROUND && bandwidth > 0)
        rest = MAX(rest, (int64_t)((double)bytes / (double)bandwidth * SECOND_NS));
    return rest;
}

/* Rests queue up behind each other, so that the limits hold for all threads together. */
static void take_rest(struct job *job, int64_t duration_ns)
{
    struct scheduler *scheduler = job->scheduler;
    LOCKED(&scheduler->lock);
    int64_t until_ns = MAX(scheduler->resume_ns, clock_monotonic_ns()) + duration_ns;
    scheduler->resume_ns = until_ns;
    while (job_check_locked(job) == 0 && scheduler->reclaiming == 0 && scheduler->resume_ns != 0)
        if (!condition_wait_until(&scheduler->changed, &scheduler->lock, until_ns))
            return;
    scheduler->resume_ns = 0;
    condition_broadcast(&scheduler->changed);
}

static int throttle_step(void *context, uint64_t read_bytes, uint64_t written_bytes)
{
    struct throttle *throttle = context;
    if (throttle->job->kind != JOB_RECLAIM) {
        int64_t duration_ns = rest_ns(throttle, MAX(read_bytes, written_bytes));
        if (duration_ns > 0)
            take_rest(throttle->job, duration_ns);
    }
    throttle->step_began_ns = clock_monotonic_ns();
    int result = job_check(throttle->job);
    return result == -EAGAIN && !throttle->gives_up ? 0 : result;
}

void throttle_init(struct throttle *throttle, struct job *job)
{
    *throttle = (struct throttle){
        .hook = {.step = throttle_step, .context = throttle},
        .job = job,
        .step_began_ns = clock_monotonic_ns(),
    };
}
