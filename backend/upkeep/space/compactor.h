/* Getting dead space back, and putting the pieces of files side by side again. */
#ifndef TIERFS_UPKEEP_SPACE_COMPACTOR_H
#define TIERFS_UPKEEP_SPACE_COMPACTOR_H

#include "backend/base/map.h"
#include "backend/upkeep/jobs/job.h"

struct compactor {
    struct scheduler *scheduler;

    struct mutex lock;
    struct map dense; /* under the lock: stripe -> a mark that compacting it is not worth while */

    /* These belong to the job that has the turn. */
    uint64_t defragmented_segment; /* the newest there was at the last look */
    int64_t defragmented_ns;
};

void compactor_init(struct compactor *compactor, struct scheduler *scheduler);
void compactor_destroy(struct compactor *compactor);

/* The tasks, each in the file of its name. backend/upkeep/tasks.c says what a task may do. */
int compact_task(struct compactor *compactor, struct job *job, struct error *error);
int defragment_task(struct compactor *compactor, struct job *job, struct error *error);

/* Its context is the compactor. It runs on the writer's thread, and needs no turn. */
volume_reclaimer compact_reclaim;

#endif
