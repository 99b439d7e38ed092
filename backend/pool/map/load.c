#include "backend/pool/map/load.h"

#include <errno.h>

#include "backend/pool/map/segment.h"
#include "backend/pool/map/shard.h"
#include "backend/pool/map/stripe.h"

int pool_map_load_stripe(struct pool_map *map, const struct stripe_info *info)
{
    ASSERT_LOCKED(map->lock);
    if (info->k < 1 || info->k > info->n || info->n > STRIPE_SHARDS_MAX ||
        info->layout > STRIPE_FLOW || map_get(&map->stripes, info->id))
        return -EBADMSG;
    for (uint32_t i = 0; i < info->n; i++)
        if (info->shards[i].file < FILE_FIRST_SHARD || info->shards[i].blocks > UINT32_MAX)
            return -EBADMSG;
    struct stripe *stripe = stripe_new(info->id, info->layout, info->k, info->n);
    for (uint32_t i = 0; i < info->n; i++) {
        const struct shard_info *record = &info->shards[i];
        struct shard *shard = shard_get(map, disks_find(map->disks, record->disk), record->file);
        shard->stale |= record->stale;
        shard->blocks = record->blocks;
        shard->written = MAX(shard->written, record->written);
        shard_allocate(shard, shard->blocks);
        stripe->shards[i] = shard;
    }
    stripe_install(map, stripe);
    map_remove(&map->dirty_stripes, stripe->id);
    return 0;
}

/* Blocks past a shard's end read as zeros, so a segment must never be taken to reach there. */
static bool fits(const struct stripe *stripe, const struct segment_info *info)
{
    uint64_t blocks = blocks_holding(info->length);
    if (stripe->k == 1)
        return blocks <= UINT32_MAX;
    if (stripe->layout == STRIPE_BLOCK)
        return stripe->shards[info->slot]->blocks == blocks;
    for (uint32_t i = 0; i < stripe->k; i++)
        if (stripe->shards[i]->blocks != (blocks + stripe->k - 1 - i) / stripe->k)
            return false;
    return info->slot == 0;
}

int pool_map_load_segment(struct pool_map *map, const struct segment_info *info)
{
    ASSERT_LOCKED(map->lock);
    struct stripe *stripe = map_get(&map->stripes, info->stripe);
    if (!stripe || info->slot >= stripe->k || stripe->segments[info->slot] || !fits(stripe, info) ||
        info->stream >= POOL_STREAM_COUNT || map_get(&map->segments, info->id))
        return -EBADMSG;
    struct segment *segment = segment_new(map, info->id, info->stream);
    segment_place(map, segment, stripe, info->slot);
    segment_resize(map, segment, info->length, info->live_bytes);
    /* What a crash left open is never appended to again, and stays dirty to say so. */
    segment->sealed = true;
    if (info->sealed)
        map_remove(&map->dirty_segments, segment->id);
    for (uint32_t i = 0; stripe->k == 1 && i < stripe->n; i++) {
        stripe->shards[i]->blocks = blocks_holding(info->length);
        shard_allocate(stripe->shards[i], stripe->shards[i]->blocks);
    }
    return 0;
}
