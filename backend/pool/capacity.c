/* The public calls about free space and placement. */
#include <errno.h>

#include "backend/base/numbers.h"
#include "backend/pool/internal.h"
#include "backend/pool/map/holds.h"
#include "backend/pool/space/measure.h"
#include "backend/pool/space/place.h"
#include "backend/pool/space/space.h"
#include "backend/pool/write/stream.h"

void pool_space(struct pool *pool, struct pool_space *space)
{
    LOCKED(&pool->lock);
    pool->disks.measured_ns = 0;
    space_measure(&pool->allocator, false);
    const struct stream *stream = &pool->writer.streams[POOL_STREAM_NEW];
    uint64_t unreserved = amount_less(stream_room(stream), stream->reserved_bytes);
    *space = (struct pool_space){.free_bytes = space_writable(&pool->allocator) + unreserved,
                                 .live_bytes = pool->map.live_bytes,
                                 .dead_bytes = pool->map.stored_bytes - pool->map.live_bytes,
                                 .held_bytes = segments_held_bytes(&pool->map)};
}

bool pool_lacks_inodes(struct pool *pool, uint32_t id)
{
    LOCKED(&pool->lock);
    return space_lacks_inodes(&pool->allocator, disks_find(&pool->disks, id));
}

uint64_t pool_metadata_limit(struct pool *pool, const struct drive *drive, uint64_t image_bytes)
{
    LOCKED(&pool->lock);
    space_measure(&pool->allocator, true);
    const struct disk *disk = disks_with_drive(&pool->disks, drive);
    return disk ? space_metadata_limit(&pool->allocator, disk, image_bytes) : 0;
}

void pool_note_metadata_size(struct pool *pool, uint64_t bytes)
{
    LOCKED(&pool->lock);
    pool->allocator.metadata_bytes = bytes;
}

int pool_place(struct pool *pool, struct placement *placement)
{
    if (placement->n < 1 || placement->n > STRIPE_SHARDS_MAX)
        return -EINVAL;
    LOCKED(&pool->lock);
    return place_stripe(&pool->allocator, placement, false);
}

struct copyset_table pool_copysets(struct pool *pool, size_t width)
{
    struct copyset_table copy = {.width = width};
    LOCKED(&pool->lock);
    for (size_t set = 0; width <= STRIPE_SHARDS_MAX && set < pool->allocator.copysets[width].count;
         set++)
        copyset_insert(&copy, pool->allocator.copysets[width].members + set * width);
    return copy;
}
