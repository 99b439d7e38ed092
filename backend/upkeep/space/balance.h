/* Moving stripes between disks, to keep to the copysets and to use all the space. */
#ifndef TIERFS_UPKEEP_SPACE_BALANCE_H
#define TIERFS_UPKEEP_SPACE_BALANCE_H

#include "backend/upkeep/jobs/job.h"

/* Has the disks levelled, now or after a restart. The caller commits. */
int balance_request(struct volume *volume);

int balance_task(struct job *job, struct error *error);

#endif
