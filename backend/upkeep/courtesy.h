/*
 * Keeps the backup's reads to a share of the disks' time while applications are busy. The time
 * between two reads counts as rest, so an upload that waits for the network is not slowed further.
 */
#ifndef TIERFS_UPKEEP_COURTESY_H
#define TIERFS_UPKEEP_COURTESY_H

#include <stdatomic.h>

#include "backend/volume/maintain.h"

/* While applications are busy, the backup and upkeep rest this many times as long as they work. */
#define COURTESY_REST_FACTOR 5

/* Starts as zeros. Safe from any thread. */
struct courtesy {
    _Atomic uint64_t activity;
    _Atomic int64_t resume_ns;
};

/* Before a read. If the volume was used since the last call, waits up to a second and says so. */
bool courtesy_wait(struct courtesy *courtesy, struct volume *volume);
/* After a read. */
void courtesy_note(struct courtesy *courtesy, int64_t worked_ns);

#endif
