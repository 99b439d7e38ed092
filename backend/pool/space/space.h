/*
 * How much room the disks have. All of it is called with the pool's lock held.
 *
 * As a disk fills, each of these stops in turn and leaves the rest to the next (invariant 14):
 *
 *     data        everywhere
 *     metadata    on the mirrors; meta/store/room.c keeps pages for deleting inside the image
 *     tierd       on the mirrors, if there is a backup
 *     compaction  everywhere; it may borrow all the rest, since it gives back more than it takes
 */
#ifndef TIERFS_POOL_SPACE_SPACE_H
#define TIERFS_POOL_SPACE_SPACE_H

#include "backend/pool/internal.h"

/* Leaves the lock to ask the disks' filesystems, unless that was done just now and not `force`. */
void space_measure(struct pool *pool, bool force);
/* The disk counts as full until it is measured again. */
void space_note_full(struct disk *disk);

/* 64 MiB, or less on a disk under 16 GiB, so that what is kept for upkeep stays a small share. */
uint64_t space_segment_bytes(const struct disk *disk);
/* What new shards may take. With `for_upkeep`, that includes all the space that is kept. */
uint64_t space_free(const struct pool *pool, const struct disk *disk, bool for_upkeep);
/* What placement goes by when it looks for the freest disk. It is at least space_free(). */
uint64_t space_rank(const struct pool *pool, const struct disk *disk, bool for_upkeep);
/* Whether most of the room that is kept for tierd is really there. */
bool space_fits_backup(const struct pool *pool, const struct disk *disk);

#endif
