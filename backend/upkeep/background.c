/*
 * Two threads. The worker runs rounds of the tasks. The watcher never does long work, so it notices
 * a change while the worker is busy, and has the round start again.
 *
 * This is where a disk's death enters upkeep. The pool takes the disk offline and calls
 * on_pool_change(). The watcher finds that the list of disks differs, which raises the
 * configuration version. The running task gets -EAGAIN from job_check(), and in the next round
 * safety/repair.c finds the stripes that lack a shard. Every few seconds the watcher also probes
 * the disks, which is how one that comes back, or vanishes from an idle pool, is seen.
 *
 * A round begins when the version has risen, when a task's job_due() has come, or when the pool or
 * the volume has been used and the worker has rested since its last round. While the volume cannot
 * commit, rounds are skipped, since no move could be made durable.
 */
#include "backend/upkeep/background.h"

#include <errno.h>

#include "backend/base/log.h"
#include "backend/upkeep/jobs/disk_list.h"
#include "backend/upkeep/tasks.h"

#define TICK_NS (3 * SECOND_NS)
/* After a round that failed. */
#define RETRY_LEAST_NS MINUTE_NS
#define RETRY_MOST_NS (10 * MINUTE_NS)

struct background {
    struct upkeep *upkeep;
    struct scheduler *scheduler;
    pthread_t watcher;
    pthread_t worker;

    /* Under scheduler->lock. */
    pthread_cond_t watcher_wakes;
    bool pool_changed;  /* since the watcher last looked */
    bool may_have_work; /* the pool or the volume was used since the last round began */

    /* The worker's own. */
    uint64_t round_version; /* the configuration version of the last round */
    int64_t due_ns;         /* of the next; on clock_now_ns() */
    int64_t rested_ns;      /* on clock_monotonic_ns() */
};

/* Waits until a round is called for and takes the turn. False once upkeep stops. */
static bool await_round(struct background *background, struct job *job)
{
    struct scheduler *scheduler = background->scheduler;
    LOCKED(&scheduler->lock);
    while (!scheduler->stopping) {
        bool called = background->round_version != scheduler->config_version ||
                      clock_now_ns() >= background->due_ns ||
                      (background->may_have_work && clock_monotonic_ns() >= background->rested_ns);
        if (called && !scheduler->turn_taken && scheduler->turn_wanted == 0) {
            background->may_have_work = false;
            background->round_version = scheduler->config_version;
            job_take_turn(job);
            return true;
        }
        /* The watcher's tick ends this wait, so both clocks are read often enough. */
        condition_wait(&scheduler->changed, &scheduler->lock);
    }
    return false;
}

/* Returns when the next is due. */
static int64_t run_round(struct upkeep *upkeep, struct job *job)
{
    struct error error = {0};
    enum commit_state state = volume_commit_state(job->volume, &error);
    if (state == COMMIT_WAITING_FOR_ROOM || state == COMMIT_WAITING_FOR_DISK)
        job_due(job, clock_now_ns() + TICK_NS); /* Nothing says when the wait is over. */
    int result = state != COMMIT_DONE ? 0 : tasks_run_round(upkeep, job, &error);
    if (job_interrupted(result))
        return 0;
    if (result >= 0)
        return job->due_ns;
    log_warning("%s", error.message);
    int64_t now_ns = clock_now_ns();
    return MAX(MIN(job->due_ns, now_ns + RETRY_MOST_NS), now_ns + RETRY_LEAST_NS);
}

static void *work(void *argument)
{
    struct background *background = argument;
    for (;;) {
        AUTO_JOB struct job job = {.scheduler = background->scheduler, .kind = JOB_BACKGROUND};
        job_begin(&job);
        if (!await_round(background, &job))
            return NULL;
        int64_t began_ns = clock_monotonic_ns();
        background->due_ns = run_round(background->upkeep, &job);
        job_give_turn(&job);

        /* Looking through a large map takes time, which is kept to 2% of a core. */
        int64_t ended_ns = clock_monotonic_ns();
        background->rested_ns =
            ended_ns + MIN(MAX(50 * (ended_ns - began_ns), SECOND_NS), MINUTE_NS);
    }
}

static void on_pool_change(void *context)
{
    struct background *background = context;
    LOCKED(&background->scheduler->lock);
    background->pool_changed = true;
    condition_signal(&background->watcher_wakes);
}

/* Waits for the deadline or a change in the pool. False once upkeep stops. */
static bool await_change(struct background *background, int64_t deadline_ns, bool used)
{
    struct scheduler *scheduler = background->scheduler;
    LOCKED(&scheduler->lock);
    background->may_have_work |= used;
    condition_broadcast(&scheduler->changed);
    while (!scheduler->stopping && !background->pool_changed &&
           condition_wait_until(&background->watcher_wakes, &scheduler->lock, deadline_ns))
        continue;
    background->may_have_work |= background->pool_changed;
    background->pool_changed = false;
    return !scheduler->stopping;
}

/* What is due is reckoned by the date, so it is planned anew when that is set back. */
static void notice_clock(struct scheduler *scheduler, int64_t *boot_ns)
{
    int64_t before_ns = *boot_ns;
    *boot_ns = clock_now_ns() - clock_monotonic_ns();
    if (*boot_ns < before_ns - TICK_NS)
        scheduler_wake(scheduler);
}

static void *watch(void *argument)
{
    struct background *background = argument;
    struct scheduler *scheduler = background->scheduler;
    int64_t tick_ns = clock_monotonic_ns() + TICK_NS;
    uint64_t activity = 0;
    int64_t boot_ns = clock_now_ns() - clock_monotonic_ns();
    for (bool used = false; await_change(background, tick_ns, used);) {
        if (clock_monotonic_ns() >= tick_ns) {
            pool_probe(scheduler->pool, NULL, false);
            tick_ns = clock_monotonic_ns() + TICK_NS;
        }
        scheduler_notice_disks(scheduler);
        notice_clock(scheduler, &boot_ns);
        uint64_t latest = volume_activity(scheduler->volume);
        used = latest != activity;
        activity = latest;
    }
    return NULL;
}

static void stop_watcher(struct background *background)
{
    scheduler_stop(background->scheduler);
    on_pool_change(background);
    thread_join(background->watcher);
}

static int start_threads(struct background *background, struct error *error)
{
    int result = thread_start(&background->watcher, "upkeep-watch", watch, background);
    if (result < 0)
        return error_system(error, result, "cannot start watching the disks");
    result = thread_start(&background->worker, "upkeep", work, background);
    if (result < 0) {
        stop_watcher(background);
        return error_system(error, result, "cannot start upkeep");
    }
    return 0;
}

static void background_free(struct background *background)
{
    condition_destroy(&background->watcher_wakes);
    free(background);
}
DEFINE_AUTO(background_free)

int background_start(struct upkeep *upkeep, struct background **started, struct error *error)
{
    AUTO(background_free) struct background *background = NEW(struct background);
    background->upkeep = upkeep;
    background->scheduler = &upkeep->scheduler;
    condition_init(&background->watcher_wakes);
    TRY(start_threads(background, error));
    pool_watch(background->scheduler->pool, on_pool_change, background);
    *started = TAKE(background);
    return 0;
}

void background_stop(struct background *background)
{
    stop_watcher(background);
    pool_unwatch(background->scheduler->pool, background);
    thread_join(background->worker);
    background_free(background);
}
