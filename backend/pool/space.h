/* How much room the disks have. All of it is called with the pool's lock held. */
#ifndef TIERFS_POOL_SPACE_H
#define TIERFS_POOL_SPACE_H

#include "backend/pool/internal.h"

/* Leaves the lock to ask the disks' filesystems, unless that was done just now and not `force`. */
void space_measure(struct pool *pool, bool force);
/* The disk counts as full until it is measured again. */
void space_note_full(struct disk *disk);

/* 64 MiB, or less on a disk under 16 GiB, so that what is kept for upkeep stays a small share. */
uint64_t space_segment_bytes(const struct disk *disk);
/* What new shards may take. With `for_upkeep`, that includes the space kept for compaction. */
uint64_t space_free(const struct disk *disk, bool for_upkeep);

#endif
