/* Inside backend/upkeep: the state that tasks share, and chores, each one run of tasks. */
#ifndef TIERFS_UPKEEP_JOBS_JOB_H
#define TIERFS_UPKEEP_JOBS_JOB_H

#include "backend/base/clock.h"
#include "backend/base/map.h"
#include "backend/base/thread.h"
#include "backend/upkeep/upkeep.h"

#define NEVER INT64_MAX

struct upkeep {
    struct volume *volume;
    struct pool *pool;
    struct settings *settings;
    struct heat *heat;

    /* Guards all down to the next lock. Never held across a call into the pool or the volume. */
    struct mutex lock;
    pthread_cond_t changed; /* for the worker, and for chores that sleep or wait for the turn */
    pthread_cond_t pool_changed; /* for the watcher */
    bool stopping;
    bool pool_stirred;  /* the watcher should look at the disks */
    bool stirred;       /* there may be work: have a round soon */
    bool woken;         /* have one now */
    int64_t due_ns;     /* of the next round; on clock_now_ns() */
    uint64_t disks_sum; /* disk_list_checksum() as last seen */
    uint64_t era;       /* rises when that or a setting changes, which makes plans obsolete */
    bool turn_taken;    /* one chore at a time runs the tasks */
    size_t turn_wanted; /* by commands */
    size_t reclaiming;  /* writers wait for space, so nothing may dawdle */
    uint64_t activity;  /* volume_activity() as last seen */
    int64_t active_ns;  /* when it last rose; these two are on clock_monotonic_ns() */
    int64_t resume_ns;  /* the limiter lets no work go on before then */
    struct job *jobs;   /* the running ones */
    struct map dense;   /* stripe -> a mark of compact.c: compacting it proved not worth while */
    struct upkeep_tally totals;
    char repair_error[sizeof(((struct error *)0)->message)];
    char transition_error[sizeof(((struct error *)0)->message)];

    /* Held while data is compacted, so that one chore at a time uses the space kept for that. */
    struct mutex rewriting;

    /* These belong to the chore that has the turn. */
    struct map setbacks; /* stripe -> struct setback, of repair.c */
    uint64_t repair_era;
    uint64_t scrub_held_era;       /* in which the scrub came to its end with shards left unread */
    uint64_t defragmented_segment; /* the newest there was at the last look */
    int64_t defragmented_ns;
    bool cold_held_up;   /* for want of room, which has been logged */
    int64_t examined_ns; /* when the disks were last asked for their health */
    int64_t planned_ns;  /* when, and in which era, the adaptive planner last ran */
    uint64_t planned_era;
    int64_t transition_paid_ns;     /* when transitions were last within their cap; monotonic */
    uint64_t transition_owed_bytes; /* moved since then */

    bool background;
    pthread_t watcher;
    pthread_t worker;
};

enum drive_op {
    JOB_BACKGROUND, /* does what is due, and gives way to everything */
    JOB_COMMAND,    /* does all there is, and yields only to foreground I/O */
    JOB_RECLAIM,    /* a writer waits for it */
};

struct job {
    struct upkeep *upkeep;
    enum drive_op kind;
    const struct progress *progress;
    bool patient;       /* a command that still waits out `repair.delay` */
    uint32_t leaving;   /* the disk that a command is removing, or 0 */
    uint32_t successor; /* the disk that shards should move to if they can, or 0 */

    bool has_turn;
    uint64_t era;
    int64_t slice_end_ns;
    int64_t due_ns;

    /* Under upkeep->lock. */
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

/*
 * 0 to go on, -ECANCELED to stop, or -EAGAIN if the chore has the turn and must start its round
 * again, because the disks have changed or a command is waiting. Tasks just pass these up.
 */
int job_check(struct job *job);
bool job_interrupted(int result);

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

/*
 * The rate limiter, as one thread of a chore sees it. Pass `&pacer.pace` to long work.
 *
 * Work on one stripe is not given up when the round must start again: it is one shard for each
 * disk, and all that it has read would be read once more. It takes no more rests, and the task's
 * next job_check() ends the round.
 */
struct throttle {
    struct throttle_hook pace;
    struct job *job;
    bool gives_up; /* for other work: a step gives -EAGAIN as job_check() does */
    int64_t step_began_ns;
};

void throttle_init(struct throttle *throttle, struct job *job);

#endif
