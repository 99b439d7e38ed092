/* The scheduler: a watcher thread that notices change, and a worker thread that runs the tasks. */
#include "backend/upkeep/upkeep.h"

#include <errno.h>

#include "backend/base/log.h"
#include "backend/upkeep/classes/heat.h"
#include "backend/upkeep/jobs/disk_list.h"
#include "backend/upkeep/tasks.h"

#define TICK_NS (3 * SECOND_NS)
#define SLICE_NS MINUTE_NS
#define RETRY_NS (10 * MINUTE_NS)

static const struct task {
    const char *name;
    task_function *run;
} tasks[] = {
    {"sweep", sweep_task},           /* first, since it is quick and frees space */
    {"facts", facts_task},           /* starts to drain disks that are failing */
    {"repair", repair_task},         /* also drains disks */
    {"repair", lazy_task},           /* the coded stripes that can wait */
    {"verify", verify_task},         /* what a disk that was behind may lack */
    {"retire", retire_task},         /* drops the drained ones */
    {"heat", heat_task},             /* ends epochs */
    {"transition", transition_task}, /* before anything that makes or moves stripes */
    {"sort", sort_task},             /* puts files with their classes, which leaves dead space */
    {"defragment", defragment_task}, /* before compaction, for which it leaves less to copy */
    {"compact", compact_task},       /* returns dead space */
    {"cold", cold_task},             /* between copies and stripes */
    {"media", media_task},           /* between SSDs and spinning disks */
    {"balance", balance_task},       /* follows the copysets and levels the disks */
    {"scrub", scrub_task},           /* only in the background */
};

/* A task that fails does not hold up the others. Returns the first failure. */
static int run_round(struct job *job, struct error *error)
{
    int failure = 0;
    for (size_t i = 0; i < COUNT_OF(tasks); i++) {
        TRY(job_check(job));
        job->slice_end_ns = clock_monotonic_ns() + SLICE_NS;
        struct error cause = {0};
        int result = tasks[i].run(job, &cause);
        job_plan(job, NULL, 0);
        if (job_interrupted(result))
            return result;
        if (result < 0 && failure == 0 && cause.message[0] != '\0')
            failure = error_set(error, result, "%s: %s", tasks[i].name, cause.message);
        else if (result < 0 && failure == 0)
            failure = error_system(error, result, "%s", tasks[i].name);
    }
    return failure;
}

static void begin_era(struct upkeep *upkeep)
{
    upkeep->era++;
    upkeep->woken = true;
    condition_broadcast(&upkeep->changed);
}

static void notice_disks(struct upkeep *upkeep)
{
    uint64_t sum = disk_list_checksum(upkeep->pool);
    LOCKED(&upkeep->lock);
    if (sum != upkeep->disks_sum)
        begin_era(upkeep);
    upkeep->disks_sum = sum;
}

void upkeep_wake(struct upkeep *upkeep)
{
    uint64_t sum = disk_list_checksum(upkeep->pool);
    LOCKED(&upkeep->lock);
    upkeep->disks_sum = sum;
    begin_era(upkeep);
}

void upkeep_look(struct upkeep *upkeep, const char *extra_path)
{
    pool_probe(upkeep->pool, extra_path, true);
    notice_disks(upkeep);
}

void upkeep_hold(struct upkeep *upkeep, bool held)
{
    LOCKED(&upkeep->lock);
    upkeep->turn_wanted += held ? 1 : -1;
    condition_broadcast(&upkeep->changed);
}

static bool try_turn(struct job *job)
{
    struct upkeep *upkeep = job->upkeep;
    LOCKED(&upkeep->lock);
    if (upkeep->turn_taken) {
        upkeep->turn_wanted++;
        condition_broadcast(&upkeep->changed);
        int64_t deadline_ns = clock_monotonic_ns() + SECOND_NS;
        while (upkeep->turn_taken &&
               condition_wait_until(&upkeep->changed, &upkeep->lock, deadline_ns))
            continue;
        upkeep->turn_wanted--;
    }
    job->has_turn = !upkeep->turn_taken;
    job->era = upkeep->era;
    upkeep->turn_taken = true;
    return job->has_turn;
}

static void give_turn(struct job *job)
{
    struct upkeep *upkeep = job->upkeep;
    LOCKED(&upkeep->lock);
    job->has_turn = false;
    upkeep->turn_taken = false;
    condition_broadcast(&upkeep->changed);
}

int upkeep_perform(struct job *job, task_function *task, struct error *error)
{
    int result = -EAGAIN;
    while (result == -EAGAIN) {
        notice_disks(job->upkeep);
        result = job_check(job);
        if (result == 0 && try_turn(job)) {
            result = task(job, error);
            give_turn(job);
        } else if (result == 0) {
            result = -EAGAIN;
        }
    }
    if (result == -ECANCELED)
        return error_set(error, result, "interrupted; the work done so far is kept");
    TRY(result);
    return volume_commit(job->upkeep->volume, error);
}

/*
 * Compaction can make the room that repair lacked, and verifying can find it more work, so a
 * command repairs once more at the end.
 */
static int run_everything(struct job *job, struct error *error)
{
    TRY(run_round(job, error));
    if (job->tally.rewritten_bytes == 0 && job->tally.bad_blocks == 0)
        return 0;
    TRY(repair_task(job, error));
    return retire_task(job, error);
}

int upkeep_run(struct upkeep *upkeep, const struct progress *progress, struct upkeep_tally *tally,
               struct error *error)
{
    AUTO_JOB struct job job = {.upkeep = upkeep, .kind = JOB_COMMAND, .progress = progress};
    job_begin(&job);
    upkeep_look(upkeep, NULL);
    TRY(volume_settle(upkeep->volume, false, error));
    int result = upkeep_perform(&job, run_everything, error);
    *tally = job.tally;
    return result;
}

/* Waits until a round is called for and takes the turn. False once upkeep stops. */
static bool await_round(struct job *job, int64_t rested_ns)
{
    struct upkeep *upkeep = job->upkeep;
    LOCKED(&upkeep->lock);
    while (!upkeep->stopping) {
        bool rested = clock_monotonic_ns() >= rested_ns;
        bool called = upkeep->woken || clock_now_ns() >= upkeep->due_ns;
        if ((called || (upkeep->stirred && rested)) && !upkeep->turn_taken &&
            upkeep->turn_wanted == 0) {
            upkeep->woken = upkeep->stirred = false;
            upkeep->turn_taken = job->has_turn = true;
            job->era = upkeep->era;
            return true;
        }
        condition_wait(&upkeep->changed, &upkeep->lock);
    }
    return false;
}

static void *work(void *argument)
{
    struct upkeep *upkeep = argument;
    for (int64_t rested_ns = 0;;) {
        AUTO_JOB struct job job = {.upkeep = upkeep, .kind = JOB_BACKGROUND};
        job_begin(&job);
        if (!await_round(&job, rested_ns))
            return NULL;

        int64_t began_ns = clock_monotonic_ns();
        struct error error = {0};
        int failure = volume_failure(upkeep->volume, &error);
        if (failure == -ENOSPC || failure == -ENXIO)
            job_due(&job, clock_now_ns() + TICK_NS); /* Nothing says when the wait is over. */
        int result = failure < 0 ? 0 : run_round(&job, &error);
        if (result < 0 && !job_interrupted(result)) {
            log_warning("%s", error.message);
            int64_t now_ns = clock_now_ns();
            job.due_ns = MAX(MIN(job.due_ns, now_ns + RETRY_NS), now_ns + SLICE_NS);
        }
        give_turn(&job);

        /* Looking through a large map takes time, which is kept to 2% of a core. */
        int64_t ended_ns = clock_monotonic_ns();
        rested_ns = ended_ns + MIN(MAX(50 * (ended_ns - began_ns), SECOND_NS), MINUTE_NS);
        LOCKED(&upkeep->lock);
        upkeep->due_ns = job_interrupted(result) ? 0 : job.due_ns;
    }
}

static void on_pool_change(void *context)
{
    struct upkeep *upkeep = context;
    LOCKED(&upkeep->lock);
    upkeep->pool_stirred = true;
    condition_signal(&upkeep->pool_changed);
}

/* Waits for the deadline or a change in the pool. False once upkeep stops. */
static bool await_change(struct upkeep *upkeep, int64_t deadline_ns, bool used)
{
    LOCKED(&upkeep->lock);
    upkeep->stirred |= used;
    condition_broadcast(&upkeep->changed);
    while (!upkeep->stopping && !upkeep->pool_stirred &&
           condition_wait_until(&upkeep->pool_changed, &upkeep->lock, deadline_ns))
        continue;
    upkeep->stirred |= upkeep->pool_stirred;
    upkeep->pool_stirred = false;
    return !upkeep->stopping;
}

/* What is due is reckoned by the date, so it is planned anew when that is set back. */
static void notice_clock(struct upkeep *upkeep, int64_t *boot_ns)
{
    int64_t before_ns = *boot_ns;
    *boot_ns = clock_now_ns() - clock_monotonic_ns();
    if (*boot_ns < before_ns - TICK_NS)
        upkeep_wake(upkeep);
}

static void *watch(void *argument)
{
    struct upkeep *upkeep = argument;
    int64_t tick_ns = clock_monotonic_ns() + TICK_NS;
    uint64_t activity = 0;
    int64_t boot_ns = clock_now_ns() - clock_monotonic_ns();
    for (bool used = false; await_change(upkeep, tick_ns, used);) {
        if (clock_monotonic_ns() >= tick_ns) {
            pool_probe(upkeep->pool, NULL, false);
            tick_ns = clock_monotonic_ns() + TICK_NS;
        }
        notice_disks(upkeep);
        notice_clock(upkeep, &boot_ns);
        uint64_t latest = volume_activity(upkeep->volume);
        used = latest != activity;
        activity = latest;
    }
    return NULL;
}

int upkeep_start(struct volume *volume, struct upkeep **started, struct error *error)
{
    struct upkeep *upkeep = NEW(struct upkeep);
    upkeep->volume = volume;
    upkeep->pool = volume_pool(volume);
    upkeep->settings = pool_settings(upkeep->pool);
    mutex_init(&upkeep->lock, RANK_UPKEEP);
    mutex_init(&upkeep->rewriting, RANK_UPKEEP_REWRITE);
    condition_init(&upkeep->changed);
    condition_init(&upkeep->pool_changed);
    upkeep_wake(upkeep);
    volume_on_reclaim(volume, compact_reclaim, upkeep);
    int result = heat_start(upkeep);
    if (result < 0) {
        upkeep_stop(upkeep);
        return error_system(error, result, "cannot load the record of how files are used");
    }
    *started = upkeep;
    return 0;
}

static void announce_stop(struct upkeep *upkeep)
{
    LOCKED(&upkeep->lock);
    upkeep->stopping = true;
    condition_broadcast(&upkeep->changed);
    condition_broadcast(&upkeep->pool_changed);
}

int upkeep_background(struct upkeep *upkeep, struct error *error)
{
    if (pool_read_only(upkeep->pool))
        return 0;
    int result = thread_start(&upkeep->watcher, "upkeep-watch", watch, upkeep);
    if (result < 0)
        return error_system(error, result, "cannot start watching the disks");
    result = thread_start(&upkeep->worker, "upkeep", work, upkeep);
    if (result < 0) {
        announce_stop(upkeep);
        thread_join(upkeep->watcher);
        return error_system(error, result, "cannot start upkeep");
    }
    pool_watch(upkeep->pool, on_pool_change, upkeep);
    upkeep->background = true;
    return 0;
}

void upkeep_stop(struct upkeep *upkeep)
{
    announce_stop(upkeep);
    if (upkeep->background) {
        pool_unwatch(upkeep->pool, upkeep);
        thread_join(upkeep->worker);
        thread_join(upkeep->watcher);
    }
    volume_on_reclaim(upkeep->volume, NULL, NULL);
    heat_stop(upkeep);
    repair_forget_setbacks(upkeep);
    map_free(&upkeep->dense);
    condition_destroy(&upkeep->pool_changed);
    condition_destroy(&upkeep->changed);
    mutex_destroy(&upkeep->rewriting);
    mutex_destroy(&upkeep->lock);
    free(upkeep);
}
