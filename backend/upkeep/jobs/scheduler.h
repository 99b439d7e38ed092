/*
 * What all of upkeep's jobs share.
 *
 * The turn. One job at a time runs the table of tasks, so a task needs no lock for what it
 * remembers between runs. A command that wants the turn makes the background job give it up at its
 * next job_check(). A scrub on request, fsck and compaction for a waiting writer run without it.
 *
 * The configuration version. It rises whenever a disk comes, goes or gets other traits, a setting
 * changes, or the clock is set back. What a task has planned holds for one version, so the job with
 * the turn then starts its round again, and repair gets to go before the rest.
 *
 * Every function is safe from any thread, and is called without `lock`.
 */
#ifndef TIERFS_UPKEEP_JOBS_SCHEDULER_H
#define TIERFS_UPKEEP_JOBS_SCHEDULER_H

#include "backend/base/thread.h"
#include "backend/upkeep/jobs/tally.h"
#include "backend/volume/maintain.h"

struct scheduler {
    /* Borrowed. */
    struct volume *volume;
    struct pool *pool;
    struct settings *settings;

    /* Held while data is rewritten, so that one job at a time uses the space kept for that. */
    struct mutex rewriting;

    /* Guards the rest. Never held across a call into the pool or the volume. */
    struct mutex lock;
    pthread_cond_t changed; /* for jobs that rest, or wait for the turn */
    bool stopping;
    uint64_t config_version; /* starts at 1, so a task can use 0 for "never" */
    uint64_t disks_checksum; /* disk_list_checksum() as last seen */
    bool turn_taken;
    size_t turn_wanted; /* by commands */
    size_t reclaiming;  /* writers that wait for space; while there are any, no job rests */
    uint64_t activity;  /* volume_activity() as last seen */
    int64_t active_ns;  /* when it last rose; these two are on clock_monotonic_ns() */
    int64_t resume_ns;  /* the throttle lets no work go on before then */
    struct job *jobs;   /* the running ones */
    struct upkeep_tally totals;
};

void scheduler_init(struct scheduler *scheduler, struct volume *volume);
/* Every job gets -ECANCELED from its next job_check(). Does not wait for that. */
void scheduler_stop(struct scheduler *scheduler);
/* Once no job is left. */
void scheduler_destroy(struct scheduler *scheduler);

/* Raises the configuration version. */
void scheduler_wake(struct scheduler *scheduler);
/* Raises it if the pool's list of disks has changed. Does no I/O. */
void scheduler_notice_disks(struct scheduler *scheduler);
/* The same after probing the disks, however often they have failed. `extra_path` may be NULL. */
void scheduler_probe_disks(struct scheduler *scheduler, const char *extra_path);

/* Keeps the background job from running, or lets it go on. Calls nest. */
void scheduler_hold(struct scheduler *scheduler, bool held);
/* A writer begins or ceases to wait for space. Calls nest. */
void scheduler_hurry(struct scheduler *scheduler, bool hurried);

/* When applications were last seen to use the volume, on clock_monotonic_ns(). */
int64_t scheduler_last_active_ns(struct scheduler *scheduler);

#endif
