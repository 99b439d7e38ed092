#include "backend/pool/map/stripe.h"

#include "backend/pool/map/shard.h"

struct stripe *stripe_new(uint64_t id, enum stripe_layout layout, uint32_t k, uint32_t n)
{
    REQUIRE(k >= 1 && k <= n && n <= STRIPE_SHARDS_MAX);
    struct stripe *stripe = memory_zeroed(1, sizeof *stripe + (n + k) * sizeof(void *));
    *stripe = (struct stripe){.id = id, .layout = layout, .k = k, .n = n, .references = 1};
    stripe->segments = (struct segment **)(stripe->shards + n);
    return stripe;
}

struct stripe *stripe_retain(struct stripe *stripe)
{
    stripe->references++;
    return stripe;
}

void stripe_release(struct pool_map *map, struct stripe *stripe)
{
    ASSERT_LOCKED(map->lock);
    if (!stripe || --stripe->references > 0)
        return;
    for (uint32_t i = 0; i < stripe->n; i++)
        shard_release(map, stripe->shards[i]);
    free(stripe);
}

void stripe_list_release(struct pool_map *map, struct stripe_list *list)
{
    ASSERT_LOCKED(map->lock);
    for (size_t i = 0; i < list->count; i++)
        stripe_release(map, list->stripes[i]);
    free(list->stripes);
    *list = (struct stripe_list){0};
}

uint64_t stripe_codewords(const struct stripe *stripe)
{
    uint64_t count = 0;
    for (uint32_t i = 0; i < stripe->k; i++)
        count = MAX(count, stripe->shards[i]->blocks);
    return count;
}

bool stripe_settled(const struct stripe *stripe)
{
    return !stripe->segments[0] || !stripe->segments[0]->unsettled;
}

void stripe_describe(const struct stripe *stripe, struct stripe_info *info)
{
    info->id = stripe->id;
    info->layout = stripe->layout;
    info->k = stripe->k;
    info->n = stripe->n;
    info->settled = stripe_settled(stripe);
    info->available = info->unverified = 0;
    for (uint32_t i = 0; i < stripe->n; i++) {
        const struct shard *shard = stripe->shards[i];
        info->shards[i] = (struct shard_info){.disk = shard->disk ? shard->disk->info.id : 0,
                                              .file = shard->file,
                                              .blocks = shard->blocks,
                                              .written = shard->written,
                                              .stale = shard->stale,
                                              .available = shard_available(shard)};
        info->available += info->shards[i].available;
        info->unverified += info->shards[i].available && shard->unverified;
        info->segments[i] = i < stripe->k && stripe->segments[i] ? stripe->segments[i]->id : 0;
    }
}

void stripe_retire(struct pool_map *map, struct stripe *stripe)
{
    ASSERT_LOCKED(map->lock);
    REQUIRE(map_remove(&map->stripes, stripe->id) == stripe);
    pool_map_dirty_stripe(map, stripe->id);
    map->stripes_by_parity[stripe->n - stripe->k]--;
    map->commit_needed = COMMIT_MAJOR;
    APPEND(map->retired.stripes, map->retired.count, stripe);
}

void stripe_install(struct pool_map *map, struct stripe *stripe)
{
    ASSERT_LOCKED(map->lock);
    struct stripe *before = map_get(&map->stripes, stripe->id);
    if (before) {
        REQUIRE(before->k == stripe->k);
        for (uint32_t slot = 0; slot < stripe->k; slot++) {
            stripe->segments[slot] = TAKE(before->segments[slot]);
            if (stripe->segments[slot])
                stripe->segments[slot]->stripe = stripe;
        }
        stripe_retire(map, before);
    }
    map_put(&map->stripes, stripe->id, stripe);
    pool_map_dirty_stripe(map, stripe->id);
    if (map->stripes_by_parity[stripe->n - stripe->k]++ == 0 && stripe->n - stripe->k > 1)
        map->disks->topology++; /* The metadata may need more mirrors. */
}

void stripe_abandon_shards(struct pool_map *map, struct stripe *stripe, const struct disk *disk)
{
    ASSERT_LOCKED(map->lock);
    struct stripe *rest = stripe_new(stripe->id, stripe->layout, stripe->k, stripe->n);
    for (uint32_t i = 0; i < stripe->n; i++) {
        struct shard *shard = stripe->shards[i];
        if (shard->disk == disk) {
            rest->shards[i] = shard_get(map, NULL, shard->file);
            rest->shards[i]->blocks = shard->blocks;
        } else {
            rest->shards[i] = shard;
            shard->references++;
        }
    }
    stripe_install(map, rest);
}
