/* When disks go, and how long they have been away. Called with the pool's lock held. */
#ifndef TIERFS_POOL_DISK_ABSENCE_H
#define TIERFS_POOL_DISK_ABSENCE_H

#include "backend/pool/disk/disks.h"

/*
 * Takes the disk offline if its drive has failed, or notes that it has turned read-only. Returns
 * whether either has just happened: pool_notice_failures() then tells the other parts.
 */
bool disks_notice_failure(struct disk_set *disks, struct disk *disk);

/* Starts the wait for repair at `since_ns`, or now for 0, unless it has started already. */
void disk_note_absence(struct disk *disk, int64_t since_ns);
/* Keeps those times right when the clock is set back, and clears them once a disk has stayed. */
void disks_review_absences(struct disk_set *disks);

#endif
