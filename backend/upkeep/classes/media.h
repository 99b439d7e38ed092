/* Which copies lie on SSDs, and which on spinning disks. */
#ifndef TIERFS_UPKEEP_CLASSES_MEDIA_H
#define TIERFS_UPKEEP_CLASSES_MEDIA_H

#include "backend/upkeep/jobs/job.h"

/* Whether both kinds take data. */
bool media_are_mixed(struct pool *pool);

int media_task(struct job *job, struct error *error);

#endif
