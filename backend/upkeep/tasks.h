/*
 * Inside backend/upkeep: the tasks. A round calls each in the order of the table in upkeep.c.
 *
 * A task finds its own work from the pool's map, and stores at most how far it is and what it has
 * decided, so it resumes after a restart. With nothing to do it does no I/O. It passes up what
 * job_check() returns.
 */
#ifndef TIERFS_UPKEEP_TASKS_H
#define TIERFS_UPKEEP_TASKS_H

#include "backend/upkeep/jobs/job.h"

typedef int task_function(struct job *job, struct error *error);

task_function repair_task, retire_task, sweep_task, defragment_task, compact_task, balance_task,
    scrub_task, facts_task, transition_task, heat_task, sort_task, media_task, cold_task, lazy_task,
    verify_task;

/* Whether both SSDs and spinning disks take data. */
bool media_are_mixed(struct pool *pool);

/* Waits for the turn, runs `task` again until it is not interrupted by a change, and commits. */
int upkeep_perform(struct job *job, task_function *task, struct error *error);
/* Keeps the background work from running, or lets it go on. Holds nest. */
void upkeep_hold(struct upkeep *upkeep, bool held);
/* Probes the disks, however often they have failed. `extra_path` may be NULL. */
void upkeep_look(struct upkeep *upkeep, const char *extra_path);

void repair_forget_setbacks(struct upkeep *upkeep);

volume_reclaimer compact_reclaim;

/* Has the disks levelled, now or after a restart. The caller commits. */
int balance_request(struct upkeep *upkeep);

/* The "scrub" of upkeep_health(). */
json_t *scrub_json(struct upkeep *upkeep);

#endif
