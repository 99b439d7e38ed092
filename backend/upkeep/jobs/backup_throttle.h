/*
 * The throttle for the backup's reads, which are no job of upkeep's: it keeps them to a share of
 * the disks' time while applications are busy. The time between two reads counts as rest, so an
 * upload that waits for the network is not slowed further.
 */
#ifndef TIERFS_UPKEEP_JOBS_BACKUP_THROTTLE_H
#define TIERFS_UPKEEP_JOBS_BACKUP_THROTTLE_H

#include <stdatomic.h>

#include "backend/volume/maintain.h"

/* Starts as zeros. Safe from any thread. */
struct backup_throttle {
    _Atomic uint64_t activity;
    _Atomic int64_t resume_ns;
};

/* Before a read. If the volume was used since the last call, waits up to a second and says so. */
bool backup_throttle_wait(struct backup_throttle *throttle, struct volume *volume);
/* After a read. */
void backup_throttle_note(struct backup_throttle *throttle, int64_t worked_ns);

#endif
