/* What decides where new shards go. It is under the pool's lock, as is all of this folder. */
#ifndef TIERFS_POOL_SPACE_ALLOCATOR_H
#define TIERFS_POOL_SPACE_ALLOCATOR_H

#include "backend/model/live/copyset.h"
#include "backend/pool/map/map.h"

struct allocator {
    struct mutex *lock; /* the pool's */
    struct disk_set *disks;
    struct pool_map *map;

    uint64_t metadata_bytes;                              /* what the database may grow to */
    struct copyset_table copysets[STRIPE_SHARDS_MAX + 1]; /* by width */
    bool copysets_dirty;
    size_t scatter_width; /* for which the pairs were drawn */
};

/* These two are called without the lock. */
void allocator_init(struct allocator *allocator, struct pool_map *map);
void allocator_free(struct allocator *allocator);

struct copyset_node copysets_node(const struct disk *disk);
/* Takes a disk out of all copysets. */
void copysets_withdraw(struct allocator *allocator, uint32_t id);
/* Gives every active disk its scatter width. */
void copysets_draw(struct allocator *allocator);

#endif
