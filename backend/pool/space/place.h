/*
 * Choosing disks from copysets. Both calls need the pool's lock, and drop it. With `for_upkeep`,
 * they may use the space that is kept for compaction. They set no space aside.
 */
#ifndef TIERFS_POOL_SPACE_PLACE_H
#define TIERFS_POOL_SPACE_PLACE_H

#include "backend/pool/space/allocator.h"
#include "backend/pool/space/placement.h"

struct new_place {
    uint32_t copies;
    uint32_t online; /* the first so many disks are; the other is away, or NULL */
    struct disk *disks[2];
    uint64_t blocks;
};

/* For a new segment. -ENOSPC, -EIO if no disk takes data, -EAGAIN if one came or went meanwhile. */
int place_segment(struct allocator *allocator, enum pool_stream stream, bool for_upkeep,
                  struct new_place *place);
/* pool_place(). */
int place_stripe(struct allocator *allocator, struct placement *placement, bool for_upkeep);

#endif
