/*
 * Keeps upkeep out of the applications' way. Long work calls the throttle after each step of I/O.
 * If applications used the volume during the step, it rests in proportion to the time that the step
 * took, which suits fast and slow disks alike. Background work also keeps to `upkeep.bandwidth`.
 *
 * Work on one stripe is not given up when the round must start again: it is one shard for each
 * disk, and all that it has read would be read once more. It takes no more rests, and the task's
 * next job_check() ends the round.
 */
#ifndef TIERFS_UPKEEP_JOBS_THROTTLE_H
#define TIERFS_UPKEEP_JOBS_THROTTLE_H

#include "backend/pool/stripes.h"
#include "backend/upkeep/jobs/job.h"

/* While applications are busy, the backup and upkeep rest this many times as long as they work. */
#define THROTTLE_REST_FACTOR 5

/* For one thread of a job. Pass `&throttle.hook` to long work. It points to itself: do not copy. */
struct throttle {
    struct throttle_hook hook;
    struct job *job;
    bool gives_up; /* for work on more than a stripe: a step gives -EAGAIN as job_check() does */
    int64_t step_began_ns;
};

void throttle_init(struct throttle *throttle, struct job *job);

#endif
