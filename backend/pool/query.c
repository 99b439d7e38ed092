/* The calls that only look at the pool and its map. */
#include <errno.h>

#include "backend/base/numbers.h"
#include "backend/pool/internal.h"
#include "backend/pool/map/segment.h"
#include "backend/pool/map/stripe.h"

static int compare_ids(const void *left, const void *right)
{
    return number_order(*(const uint64_t *)left, *(const uint64_t *)right);
}

static uint64_t *sorted_keys(struct pool *pool, const struct map *table, size_t *count)
{
    mutex_lock(&pool->lock);
    uint64_t *ids = NEW_ARRAY(uint64_t, table->count);
    *count = 0;
    MAP_EACH (slot, table)
        ids[(*count)++] = slot->key;
    mutex_unlock(&pool->lock);
    qsort(ids, *count, sizeof *ids, compare_ids);
    return ids;
}

uint64_t *pool_segment_ids(struct pool *pool, size_t *count)
{
    return sorted_keys(pool, &pool->map.segments, count);
}

uint64_t *pool_stripe_ids(struct pool *pool, size_t *count)
{
    return sorted_keys(pool, &pool->map.stripes, count);
}

int pool_segment_info(struct pool *pool, uint64_t id, struct segment_info *info)
{
    LOCKED(&pool->lock);
    struct segment *segment = map_get(&pool->map.segments, id);
    if (!segment)
        return -ESTALE;
    segment_describe(segment, info);
    return 0;
}

int pool_stripe_info(struct pool *pool, uint64_t id, struct stripe_info *info)
{
    LOCKED(&pool->lock);
    struct stripe *stripe = map_get(&pool->map.stripes, id);
    if (!stripe)
        return -ESTALE;
    stripe_describe(stripe, info);
    return 0;
}

const uint8_t *pool_id(const struct pool *pool)
{
    return pool->id;
}

struct settings *pool_settings(const struct pool *pool)
{
    return pool->settings;
}

bool pool_read_only(const struct pool *pool)
{
    return pool->read_only;
}

struct buffer_pool *pool_buffers(const struct pool *pool)
{
    return pool->buffers;
}
