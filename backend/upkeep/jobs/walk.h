/* Looking over the stripes in the pool's map. Nothing here does I/O, and no lock stays held. */
#ifndef TIERFS_UPKEEP_JOBS_WALK_H
#define TIERFS_UPKEEP_JOBS_WALK_H

#include "backend/pool/stripes.h"

#define SHARD_BLOCK_BYTES 4096

/* A walk over the stripes, in order of id. Those that go meanwhile are left out. */
struct walk {
    struct pool *pool;
    uint64_t *ids;
    size_t count;
    size_t next;
    struct stripe_info stripe;
};

struct walk *walk_begin(struct pool *pool);
/* Fills walk->stripe, or returns false at the end. */
bool walk_next(struct walk *walk);
void walk_end(struct walk *walk);
DEFINE_AUTO(walk_end)

/* The segments that a stripe holds. */
struct contents {
    uint64_t segments[STRIPE_SHARDS_MAX];
    size_t count;
    uint64_t live_bytes;
    enum pool_stream stream; /* of the first */
};

void stripe_contents(struct pool *pool, const struct stripe_info *stripe,
                     struct contents *contents);

/* The size of its largest shard, and of all together. */
uint64_t stripe_shard_bytes(const struct stripe_info *stripe);
uint64_t stripe_stored_bytes(const struct stripe_info *stripe);
void stripe_disks(const struct stripe_info *stripe, uint32_t disks[STRIPE_SHARDS_MAX]);
bool stripe_uses(const struct stripe_info *stripe, uint32_t disk);

#endif
