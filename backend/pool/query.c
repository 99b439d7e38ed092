/* The calls that only look at the pool and its map, or change one field of the map. */
#include <errno.h>

#include "backend/base/numbers.h"
#include "backend/pool/map/map.h"

static int compare_ids(const void *left, const void *right)
{
    return number_order(*(const uint64_t *)left, *(const uint64_t *)right);
}

static uint64_t *sorted_keys(struct pool *pool, const struct map *map, size_t *count)
{
    mutex_lock(&pool->lock);
    uint64_t *ids = NEW_ARRAY(uint64_t, map->count);
    *count = 0;
    MAP_EACH (slot, map)
        ids[(*count)++] = slot->key;
    mutex_unlock(&pool->lock);
    qsort(ids, *count, sizeof *ids, compare_ids);
    return ids;
}

uint64_t *pool_segment_ids(struct pool *pool, size_t *count)
{
    return sorted_keys(pool, &pool->segments, count);
}

uint64_t *pool_stripe_ids(struct pool *pool, size_t *count)
{
    return sorted_keys(pool, &pool->stripes, count);
}

int pool_segment_info(struct pool *pool, uint64_t id, struct segment_info *info)
{
    LOCKED(&pool->lock);
    struct segment *segment = map_get(&pool->segments, id);
    if (!segment)
        return -ESTALE;
    segment_describe(segment, info);
    return 0;
}

int pool_stripe_info(struct pool *pool, uint64_t id, struct stripe_info *info)
{
    LOCKED(&pool->lock);
    struct stripe *stripe = map_get(&pool->stripes, id);
    if (!stripe)
        return -ESTALE;
    stripe_describe(stripe, info);
    return 0;
}

void pool_set_stream(struct pool *pool, uint64_t id, enum pool_stream stream)
{
    LOCKED(&pool->lock);
    struct segment *segment = map_get(&pool->segments, id);
    if (segment && segment->sealed && segment->stream != stream) {
        segment->stream = stream;
        map_put(&pool->dirty_segments, id, segment);
        pool_notify(pool);
    }
}

void pool_adjust_live(struct pool *pool, uint64_t id, int64_t change)
{
    LOCKED(&pool->lock);
    struct segment *segment = map_get(&pool->segments, id);
    /* An extent of a segment that the map lacks is for fsck to report, and must stay deletable. */
    if (!segment)
        return;
    REQUIRE(change >= 0 || (uint64_t)-change <= segment->live_bytes);
    segment_resize(pool, segment, segment->length, segment->live_bytes + change);
}

void pool_set_holds(struct pool *pool, uint64_t running, uint64_t published)
{
    LOCKED(&pool->lock);
    /* What was loaded empty may be what the first view of this mount wants as delta bases. */
    if (pool->running_view == 0)
        MAP_EACH (slot, &pool->empty_segments)
            ((struct segment *)slot->value)->died = running;
    pool->empties_changed |= published != pool->published_view;
    pool->running_view = running;
    pool->published_view = published;
}

bool pool_drop_holds(struct pool *pool)
{
    LOCKED(&pool->lock);
    bool any = false;
    MAP_EACH (slot, &pool->empty_segments) {
        struct segment *segment = slot->value;
        any |= segment->sealed && segment_held(pool, segment);
        segment->died = 0;
    }
    pool->empties_changed |= any;
    return any;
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
    return pool->stock;
}
