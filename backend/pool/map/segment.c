#include "backend/pool/map/segment.h"

#include "backend/pool/map/stripe.h"

struct segment *segment_new(struct pool_map *map, uint64_t id, enum pool_stream stream)
{
    ASSERT_LOCKED(map->lock);
    struct segment *segment = NEW(struct segment);
    *segment = (struct segment){.id = id, .stream = stream, .born = map->running_view};
    map_put(&map->segments, id, segment);
    segment_resize(map, segment, 0, 0);
    return segment;
}

static void leave_stripe(struct pool_map *map, struct segment *segment)
{
    struct stripe *stripe = TAKE(segment->stripe);
    if (!stripe)
        return;
    stripe->segments[segment->slot] = NULL;
    for (uint32_t slot = 0; slot < stripe->k; slot++)
        if (stripe->segments[slot])
            return;
    stripe_retire(map, stripe);
}

void segment_place(struct pool_map *map, struct segment *segment, struct stripe *stripe,
                   uint32_t slot)
{
    ASSERT_LOCKED(map->lock);
    REQUIRE(slot < stripe->k && !stripe->segments[slot]);
    leave_stripe(map, segment);
    segment->stripe = stripe;
    segment->slot = slot;
    stripe->segments[slot] = segment;
    pool_map_dirty_segment(map, segment->id);
}

void segment_resize(struct pool_map *map, struct segment *segment, uint64_t length,
                    uint64_t live_bytes)
{
    ASSERT_LOCKED(map->lock);
    map->stored_bytes += length - segment->length;
    map->live_bytes += MIN(live_bytes, length) - MIN(segment->live_bytes, segment->length);
    if (live_bytes == 0) {
        if (!map_put(&map->empty_segments, segment->id, segment))
            segment->died = map->running_view;
        map->empties_changed = true;
    } else if (segment->live_bytes == 0) {
        map_remove(&map->empty_segments, segment->id);
    }
    segment->length = length;
    segment->live_bytes = live_bytes;
    pool_map_dirty_segment(map, segment->id);
}

void segment_delete(struct pool_map *map, struct segment *segment)
{
    ASSERT_LOCKED(map->lock);
    REQUIRE(segment->live_bytes == 0 && !segment->unsettled);
    segment_resize(map, segment, 0, 0);
    leave_stripe(map, segment);
    map_remove(&map->empty_segments, segment->id);
    map_remove(&map->segments, segment->id);
    map->commit_needed = COMMIT_MAJOR;
    free(segment);
}

void segment_describe(const struct segment *segment, struct segment_info *info)
{
    *info = (struct segment_info){.id = segment->id,
                                  .stripe = segment->stripe->id,
                                  .slot = segment->slot,
                                  .stream = segment->stream,
                                  .sealed = segment->sealed,
                                  .length = segment->length,
                                  .live_bytes = segment->live_bytes};
}
