#include "backend/restore/crew.h"

#include <errno.h>
#include <stdatomic.h>

#include "backend/base/clock.h"
#include "backend/base/thread.h"
#include "backend/object/object.h"

#define REPORT_INTERVAL_NS (100 * MILLISECOND_NS)

struct crew {
    const struct crew_task *task;
    atomic_bool stopping;
    struct mutex lock;
    pthread_cond_t changed;
    size_t running;
    struct error failure;
};

int crew_check(struct crew *crew)
{
    return crew->stopping ? -ECANCELED : 0;
}

static void stop(struct crew *crew, int code, const char *message)
{
    if (crew->stopping)
        return;
    error_format(&crew->failure, code, "%s", message);
    crew->stopping = true;
    object_cancel(crew->task->store);
}

static void *run_member(void *argument)
{
    struct crew *crew = argument;
    struct error error = {0};
    int result = crew->task->work(crew, crew->task->context, &error);
    LOCKED(&crew->lock);
    if (result < 0)
        stop(crew, result, error.message);
    crew->running--;
    condition_signal(&crew->changed);
    return NULL;
}

/* Returns how many threads it started. */
static size_t supervise(struct crew *crew, pthread_t *threads)
{
    const struct crew_task *task = crew->task;
    LOCKED(&crew->lock);
    while (crew->running < task->threads &&
           thread_start(&threads[crew->running], "worker", run_member, crew) == 0)
        crew->running++;
    size_t started = crew->running;
    if (started == 0)
        stop(crew, -EAGAIN, "cannot start a thread");
    while (crew->running > 0) {
        uint64_t done_bytes = task->done_bytes ? *task->done_bytes : 0;
        if (progress_report(task->progress, task->step, done_bytes, task->total_bytes) < 0)
            stop(crew, -ECANCELED, "interrupted");
        condition_wait_until(&crew->changed, &crew->lock,
                             clock_monotonic_ns() + REPORT_INTERVAL_NS);
    }
    return started;
}

int crew_run(const struct crew_task *task, struct error *error)
{
    struct crew crew = {.task = task};
    mutex_init(&crew.lock, RANK_WORKERS);
    condition_init(&crew.changed);
    AUTO(free) pthread_t *threads = NEW_ARRAY(pthread_t, task->threads);
    for (size_t left = supervise(&crew, threads); left > 0; left--)
        thread_join(threads[left - 1]);
    condition_destroy(&crew.changed);
    mutex_destroy(&crew.lock);
    return crew.stopping ? error_set(error, crew.failure.code, "%s", crew.failure.message) : 0;
}
