#include "backend/base/workers.h"

#include <errno.h>
#include <stdatomic.h>

#include "backend/base/clock.h"
#include "backend/base/thread.h"

#define REPORT_INTERVAL_NS (100 * MILLISECOND_NS)

struct workers {
    const struct workers_task *task;
    atomic_bool stopping; /* set by whoever fills in `failure` */
    struct error failure; /* read once the threads are joined */
    struct mutex lock;    /* for `finished` */
    pthread_cond_t changed;
    size_t finished;
};

int workers_check(const struct workers *workers)
{
    return workers->stopping ? -ECANCELED : 0;
}

/* Only the first cause is kept: the others are mostly the cancellation that it brings about. */
static void stop(struct workers *workers, int code, const char *message)
{
    if (atomic_exchange(&workers->stopping, true))
        return;
    error_format(&workers->failure, code, "%s", message);
    if (workers->task->cancel)
        workers->task->cancel(workers->task->context);
}

static void *run_worker(void *argument)
{
    struct workers *workers = argument;
    struct error error = {0};
    int result = workers->task->work(workers, workers->task->context, &error);
    if (result < 0)
        stop(workers, result, error.message);
    LOCKED(&workers->lock);
    workers->finished++;
    condition_signal(&workers->changed);
    return NULL;
}

/* Waits until the next report is due, at most. */
static bool all_finish(struct workers *workers, size_t started)
{
    LOCKED(&workers->lock);
    if (workers->finished < started)
        condition_wait_until(&workers->changed, &workers->lock,
                             clock_monotonic_ns() + REPORT_INTERVAL_NS);
    return workers->finished >= started;
}

static void report(struct workers *workers)
{
    const struct workers_task *task = workers->task;
    uint64_t done_bytes = task->done_bytes ? *task->done_bytes : 0;
    if (progress_report(task->progress, task->step, done_bytes, task->total_bytes) < 0)
        stop(workers, -ECANCELED, "interrupted");
}

int workers_run(const struct workers_task *task, struct error *error)
{
    struct workers workers = {.task = task};
    mutex_init(&workers.lock, RANK_WORKERS);
    condition_init(&workers.changed);
    AUTO(free) pthread_t *threads = NEW_ARRAY(pthread_t, task->threads);
    /* With nothing to report, the caller is free to be one of the workers. */
    size_t wanted = task->progress ? task->threads : MAX(task->threads, 1) - 1;
    size_t started = 0;
    while (started < wanted &&
           thread_start(&threads[started], task->name, run_worker, &workers) == 0)
        started++;
    if (!task->progress || started == 0) {
        run_worker(&workers);
    } else {
        do
            report(&workers);
        while (!all_finish(&workers, started));
    }
    while (started > 0)
        thread_join(threads[--started]);
    condition_destroy(&workers.changed);
    mutex_destroy(&workers.lock);
    if (workers.stopping)
        return error_set(error, workers.failure.code, "%s", workers.failure.message);
    return 0;
}

struct items {
    workers_item *item;
    void *context;
    size_t count;
    atomic_size_t next;
};

static int take_items(struct workers *workers, void *context, struct error *error)
{
    struct items *items = context;
    for (size_t index; workers_check(workers) == 0 && (index = items->next++) < items->count;)
        TRY(items->item(items->context, index, error));
    return 0;
}

int workers_for_each(const char *name, size_t threads, size_t count, workers_item *item,
                     void *context, struct error *error)
{
    struct items items = {.item = item, .context = context, .count = count};
    struct workers_task task = {
        .name = name, .threads = MIN(threads, count), .work = take_items, .context = &items};
    return workers_run(&task, error);
}
