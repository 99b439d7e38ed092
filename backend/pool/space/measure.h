/* Asking the disks' filesystems how full they are. Called with the pool's lock held. */
#ifndef TIERFS_POOL_SPACE_MEASURE_H
#define TIERFS_POOL_SPACE_MEASURE_H

#include "backend/pool/space/allocator.h"

/* Drops the lock to ask, unless that was done just now and not `force`. Applies the settings too.
 */
void space_measure(struct allocator *allocator, bool force);
/* The disk counts as full until it is measured again. */
void space_note_full(struct disk *disk);

#endif
