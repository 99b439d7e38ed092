/*
 * A job: one run of upkeep's tasks, in the background, for a command, or for a writer that needs
 * space. It lives on the stack of the thread that runs it. Tasks ask it whether to go on, and tell
 * it how far they are.
 *
 * Threads that work for one job may call job_check(), job_due(), job_advance() and job_count() at
 * once. Every function is called without the scheduler's lock, unless it says otherwise.
 */
#ifndef TIERFS_UPKEEP_JOBS_JOB_H
#define TIERFS_UPKEEP_JOBS_JOB_H

#include "backend/base/clock.h"
#include "backend/base/progress.h"
#include "backend/upkeep/jobs/scheduler.h"

#define NEVER INT64_MAX

enum job_kind {
    JOB_BACKGROUND, /* does what is due, and gives way to everything */
    JOB_COMMAND,    /* does all there is, and yields only to foreground I/O */
    JOB_RECLAIM,    /* a writer waits for it */
};

struct job {
    struct scheduler *scheduler;
    enum job_kind kind;
    const struct progress *progress;
    bool honours_delay; /* a command that waits out `repair.delay`: any but `tierfs upkeep` */
    uint32_t leaving;   /* the disk that a command is removing, or 0 */
    uint32_t successor; /* the disk that shards should move to if they can, or 0 */

    /* The scheduler's. */
    struct volume *volume;
    struct pool *pool;
    struct settings *settings;

    bool has_turn;
    uint64_t config_version; /* as of when it took the turn */
    int64_t slice_end_ns;

    /* Under scheduler->lock. */
    int64_t due_ns;
    const char *task;
    uint64_t done_bytes;
    uint64_t total_bytes;
    struct upkeep_tally tally;
    struct job *next;
};

/* Set the fields before the first blank line, then begin. */
void job_begin(struct job *job);
void job_end(struct job *job);
#define AUTO_JOB __attribute__((cleanup(job_end)))

/* For a command. Asks the background job to give way, and waits up to a second for the turn. */
bool job_try_turn(struct job *job);
/* Under scheduler->lock, while no job has it. */
void job_take_turn(struct job *job);
void job_give_turn(struct job *job);

/*
 * 0 to go on, -ECANCELED to stop, or -EAGAIN if the job has the turn and must start its round
 * again, because the configuration has changed or a command is waiting. Tasks just pass these up.
 */
int job_check(struct job *job);
/* The same under scheduler->lock. It neither tells nor asks the job's `progress`. */
int job_check_locked(const struct job *job);
bool job_interrupted(int result);
/* Waits until then, on clock_monotonic_ns(), or until job_check() fails. */
int job_sleep_until(struct job *job, int64_t until_ns);

/* True once a background task has had its share of time; it is then called again after the rest. */
bool job_slice_over(struct job *job);
/* Asks for another round no later than `due_ns`, on clock_now_ns(). */
void job_due(struct job *job, int64_t due_ns);
/* Whether applications have left the volume alone for this long. */
bool job_quiet_for(struct job *job, int64_t duration_ns);

/* What is shown as progress. `task` is a constant, or NULL for nothing. */
void job_plan(struct job *job, const char *task, uint64_t total_bytes);
void job_advance(struct job *job, uint64_t bytes);
void job_count(struct job *job, const struct upkeep_tally *more);

#endif
