/*
 * The table of tasks, and the commands that run them.
 *
 * A task finds its own work from the pool's map, and stores at most how far it is and what it has
 * decided, so it resumes after a restart and there is no queue to go stale. With nothing to do it
 * does no I/O, so idle disks can sleep. It runs with the turn and no lock. It passes up what
 * job_check() returns, stops when job_slice_over() says so, and asks for its next run by job_due().
 * Repair has no slice, since nothing after it is more urgent.
 */
#include "backend/upkeep/tasks.h"

#include <errno.h>

#include "backend/upkeep/classes/media.h"
#include "backend/upkeep/safety/scrub.h"
#include "backend/upkeep/space/balance.h"

#define SLICE_NS MINUTE_NS

static const struct task {
    const char *name;
    /* One of these is set. A task gets the state of its own folder, if it needs any. */
    int (*plain)(struct job *job, struct error *error);
    int (*safety)(struct safety *safety, struct job *job, struct error *error);
    int (*adaptive)(struct adaptive *adaptive, struct job *job, struct error *error);
    int (*compactor)(struct compactor *compactor, struct job *job, struct error *error);
    int (*heat)(struct heat *heat, struct job *job, struct error *error);
} tasks[] = {
    {"sweep", .plain = sweep_task},               /* first, since it is quick and frees space */
    {"facts", .safety = facts_task},              /* starts to drain disks that are failing */
    {"repair", .safety = repair_task},            /* also drains disks */
    {"repair", .plain = repair_lazy_task},        /* the coded stripes that can wait */
    {"verify", .plain = verify_task},             /* what a disk that was behind may lack */
    {"retire", .plain = retire_task},             /* drops the drained ones */
    {"heat", .heat = period_task},                /* ranks files at the end of a period */
    {"transition", .adaptive = transition_task},  /* before new stripes are made */
    {"sort", .heat = sort_task},                  /* puts files with their class */
    {"defragment", .compactor = defragment_task}, /* leaves compaction less to copy */
    {"compact", .compactor = compact_task},       /* returns dead space */
    {"cold", .heat = cold_task},                  /* between copies and stripes */
    {"media", .plain = media_task},               /* between SSDs and spinning disks */
    {"balance", .plain = balance_task},           /* follows the copysets and levels the disks */
    {"scrub", .safety = scrub_task},              /* only in the background */
};

static int run_task(const struct task *task, struct upkeep *upkeep, struct job *job,
                    struct error *error)
{
    if (task->safety)
        return task->safety(&upkeep->safety, job, error);
    if (task->adaptive)
        return task->adaptive(&upkeep->adaptive, job, error);
    if (task->compactor)
        return task->compactor(&upkeep->compactor, job, error);
    if (task->heat)
        return task->heat(&upkeep->heat, job, error);
    return task->plain(job, error);
}

int tasks_run_round(struct upkeep *upkeep, struct job *job, struct error *error)
{
    REQUIRE(job->has_turn);
    int failure = 0;
    for (size_t i = 0; i < COUNT_OF(tasks); i++) {
        TRY(job_check(job));
        job->slice_end_ns = clock_monotonic_ns() + SLICE_NS;
        struct error cause = {0};
        int result = run_task(&tasks[i], upkeep, job, &cause);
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

int tasks_perform(struct upkeep *upkeep, struct job *job, tasks_work *work, struct error *error)
{
    int result = -EAGAIN;
    while (result == -EAGAIN) {
        scheduler_notice_disks(job->scheduler);
        result = job_check(job);
        if (result == 0 && job_try_turn(job)) {
            result = work(upkeep, job, error);
            job_give_turn(job);
        } else if (result == 0) {
            result = -EAGAIN;
        }
    }
    if (result == -ECANCELED)
        return error_set(error, result, "interrupted; the work done so far is kept");
    TRY(result);
    return volume_commit(job->volume, error);
}

static int repair(struct upkeep *upkeep, struct job *job, struct error *error)
{
    return repair_task(&upkeep->safety, job, error);
}

int tasks_drain(struct upkeep *upkeep, struct job *job, struct error *error)
{
    TRY(repair(upkeep, job, error));
    return retire_task(job, error);
}

/*
 * Compaction can make the room that repair lacked, and verifying can find it more work, so a
 * command repairs once more at the end.
 */
static int run_everything(struct upkeep *upkeep, struct job *job, struct error *error)
{
    TRY(tasks_run_round(upkeep, job, error));
    if (job->tally.rewritten_bytes == 0 && job->tally.bad_blocks == 0)
        return 0;
    return tasks_drain(upkeep, job, error);
}

int upkeep_run(struct upkeep *upkeep, const struct progress *progress, struct upkeep_tally *tally,
               struct error *error)
{
    AUTO_JOB struct job job = {
        .scheduler = &upkeep->scheduler, .kind = JOB_COMMAND, .progress = progress};
    job_begin(&job);
    scheduler_probe_disks(&upkeep->scheduler, NULL);
    TRY(volume_settle(job.volume, false, error));
    int result = tasks_perform(upkeep, &job, run_everything, error);
    *tally = job.tally;
    return result;
}

/* It runs beside the other tasks, since a large pool cannot do without repair for so long. */
int upkeep_scrub(struct upkeep *upkeep, const struct progress *progress, struct upkeep_tally *tally,
                 struct error *error)
{
    AUTO_JOB struct job job = {.scheduler = &upkeep->scheduler,
                               .kind = JOB_COMMAND,
                               .progress = progress,
                               .honours_delay = true};
    job_begin(&job);
    scheduler_probe_disks(&upkeep->scheduler, NULL);
    TRY(scrub_all(&job, error));
    /* Shards that could not be healed block by block are stale now. */
    TRY(tasks_perform(upkeep, &job, repair, error));
    *tally = job.tally;
    return 0;
}
