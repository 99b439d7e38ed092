/* Choosing disks from copysets. All of it is called with the pool's lock held. */
#ifndef TIERFS_POOL_SPACE_PLACE_H
#define TIERFS_POOL_SPACE_PLACE_H

#include "backend/pool/internal.h"

struct new_place {
    uint32_t copies;
    uint32_t online; /* the first so many disks are; the other is away, or NULL */
    struct disk *disks[2];
    uint64_t rows;
};

/* These two leave the lock. With `for_upkeep`, they may use the space kept for compaction. */

/* Finds room for a new segment. -ENOSPC, or -EIO if no disk takes data. */
int place_segment(struct pool *pool, enum pool_stream stream, bool for_upkeep,
                  struct new_place *place);
/* pool_place(). */
int place_stripe(struct pool *pool, struct placement *placement, bool for_upkeep);

/* Takes a disk out of all copysets. */
void place_withdraw(struct pool *pool, uint32_t id);
/* Gives every active disk its scatter width. */
void place_draw_copysets(struct pool *pool);

#endif
