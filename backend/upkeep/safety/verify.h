/*
 * The checks that come before a report on the pool's health. They need no turn, and heal nothing.
 */
#ifndef TIERFS_UPKEEP_SAFETY_VERIFY_H
#define TIERFS_UPKEEP_SAFETY_VERIFY_H

#include "backend/upkeep/jobs/scheduler.h"

/* Sees that the disks are there, and compares those that have just come online with the map. */
void verify_listings(struct pool *pool);
/* Reads the unverified shards, unless they are so many that they are left to verify_task(). */
void verify_if_quick(struct scheduler *scheduler);

#endif
