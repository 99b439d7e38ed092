#include "backend/upkeep/jobs/walk.h"

struct walk *walk_begin(struct pool *pool)
{
    struct walk *walk = NEW(struct walk);
    walk->pool = pool;
    walk->ids = pool_stripe_ids(pool, &walk->count);
    return walk;
}

bool walk_next(struct walk *walk)
{
    while (walk->next < walk->count)
        if (pool_stripe_info(walk->pool, walk->ids[walk->next++], &walk->stripe) == 0)
            return true;
    return false;
}

void walk_end(struct walk *walk)
{
    free(walk->ids);
    free(walk);
}

void stripe_contents(struct pool *pool, const struct stripe_info *stripe, struct contents *contents)
{
    contents->count = 0;
    contents->live_bytes = 0;
    contents->stream = POOL_STREAM_WARM;
    size_t slots = stripe->layout == STRIPE_FLOW ? 1 : stripe->k;
    for (size_t slot = 0; slot < slots; slot++) {
        struct segment_info segment;
        if (stripe->segments[slot] == 0 ||
            pool_segment_info(pool, stripe->segments[slot], &segment) < 0)
            continue;
        if (contents->count == 0)
            contents->stream = segment.stream;
        contents->segments[contents->count++] = segment.id;
        contents->live_bytes += MIN(segment.live_bytes, segment.length);
    }
}

uint64_t stripe_shard_bytes(const struct stripe_info *stripe)
{
    uint64_t blocks = 0;
    for (size_t i = 0; i < stripe->n; i++)
        blocks = MAX(blocks, stripe->shards[i].blocks);
    return blocks * SHARD_BLOCK_BYTES;
}

uint64_t stripe_stored_bytes(const struct stripe_info *stripe)
{
    uint64_t blocks = 0;
    for (size_t i = 0; i < stripe->n; i++)
        blocks += stripe->shards[i].blocks;
    return blocks * SHARD_BLOCK_BYTES;
}

void stripe_disks(const struct stripe_info *stripe, uint32_t disks[STRIPE_SHARDS_MAX])
{
    for (size_t i = 0; i < stripe->n; i++)
        disks[i] = stripe->shards[i].disk;
}

bool stripe_uses(const struct stripe_info *stripe, uint32_t disk)
{
    for (size_t i = 0; i < stripe->n; i++)
        if (stripe->shards[i].disk == disk)
            return true;
    return false;
}
