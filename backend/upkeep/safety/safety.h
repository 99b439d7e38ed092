/*
 * Keeping data safe: what these tasks remember between runs. None of it is stored. After a restart
 * they find their work from the pool's map.
 */
#ifndef TIERFS_UPKEEP_SAFETY_SAFETY_H
#define TIERFS_UPKEEP_SAFETY_SAFETY_H

#include "backend/base/map.h"
#include "backend/upkeep/jobs/job.h"

struct safety {
    struct mutex lock;
    struct error repair_error; /* under the lock: why repair is stuck, or an empty message */

    /* These belong to the job that has the turn. */
    struct map backoffs;         /* stripe -> struct backoff, of repair.c */
    uint64_t repair_version;     /* the configuration version that the backoffs hold for */
    uint64_t scrub_held_version; /* in which the scrub came to its end with shards left unread */
    int64_t examined_ns;         /* when the disks were last asked for their health */
};

void safety_init(struct safety *safety);
void safety_destroy(struct safety *safety);

void safety_forget_backoffs(struct safety *safety);
/* From any thread. */
struct error safety_repair_error(struct safety *safety);

/* The tasks, each in the file of its name. backend/upkeep/tasks.c says what a task may do. */
int facts_task(struct safety *safety, struct job *job, struct error *error);
int repair_task(struct safety *safety, struct job *job, struct error *error);
int repair_lazy_task(struct job *job, struct error *error);
int retire_task(struct job *job, struct error *error);
int scrub_task(struct safety *safety, struct job *job, struct error *error);
int sweep_task(struct job *job, struct error *error);
int verify_task(struct job *job, struct error *error);

#endif
