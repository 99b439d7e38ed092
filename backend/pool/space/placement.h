/* A request for the disks of a stripe, and its answer. */
#ifndef TIERFS_POOL_SPACE_PLACEMENT_H
#define TIERFS_POOL_SPACE_PLACEMENT_H

#include "backend/pool/map/info.h"

struct placement {
    uint32_t n;
    uint64_t shard_bytes;
    enum pool_stream stream; /* for the media that are wanted */
    const uint32_t *among;   /* if not NULL, new disks come from these */
    size_t among_count;
    uint32_t disks[STRIPE_SHARDS_MAX]; /* in: the disks to keep, 0 for the rest; out: all n */
};

#endif
