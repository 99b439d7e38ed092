/* Segments, stripes and shards as the layers above see them. */
#ifndef TIERFS_POOL_MAP_INFO_H
#define TIERFS_POOL_MAP_INFO_H

#include "backend/base/memory.h"

#define POOL_CHUNK_MAX MIB
#define STRIPE_SHARDS_MAX 255

/* Stored. Each fills segments of its own. All but the first may use the space kept for upkeep. */
enum pool_stream {
    POOL_STREAM_NEW,  /* what applications write; placed as warm */
    POOL_STREAM_HOT,  /* both copies on SSD, as far as the disks allow */
    POOL_STREAM_WARM, /* one copy on SSD */
    POOL_STREAM_COLD, /* placed as warm, until it is erasure coded */
    POOL_STREAM_COUNT,
};

struct pool_chunk {
    uint64_t inode;
    uint64_t offset;
    const void *data;
    size_t length; /* 1 to POOL_CHUNK_MAX */
};

struct pool_address {
    uint64_t segment;
    uint64_t position;
};

/* Stored. */
enum stripe_layout {
    STRIPE_BLOCK, /* data shard i is a whole segment; with k = 1, every shard is a copy of it */
    STRIPE_FLOW,  /* one segment, dealt out block by block over the k data shards */
};

struct segment_info {
    uint64_t id; /* later segments have greater ids */
    uint64_t stripe;
    uint32_t slot; /* its data shard, in the block layout */
    enum pool_stream stream;
    bool sealed;
    uint64_t length;
    uint64_t live_bytes; /* summed over extents, so with sharing it can exceed the length */
};

struct shard_info {
    uint32_t disk; /* 0 if it has none yet */
    uint64_t file;
    uint64_t blocks;  /* of 4096 bytes */
    uint64_t written; /* the commit that last wrote to it */
    bool stale;       /* known to be absent or incomplete */
    bool available;   /* not stale, and on a disk that is online and not failed */
};

struct stripe_info {
    uint64_t id;
    enum stripe_layout layout;
    uint32_t k;
    uint32_t n;
    uint32_t available;  /* shards */
    uint32_t unverified; /* of those, the ones that a disk may have lost, until they are read */
    bool settled;        /* sealed and durable, so it can be moved or encoded */
    struct shard_info shards[STRIPE_SHARDS_MAX];
    uint64_t segments[STRIPE_SHARDS_MAX]; /* by slot; 0 where the segment has died or left */
};

#endif
