#include "backend/pool/map/holds.h"

bool segment_held(const struct pool_map *map, const struct segment *segment)
{
    ASSERT_LOCKED(map->lock);
    return segment->length && segment->died > map->published_view && segment->died != segment->born;
}

void segments_set_holds(struct pool_map *map, uint64_t running, uint64_t published)
{
    ASSERT_LOCKED(map->lock);
    /* What was loaded empty may be what the first view of this mount wants as delta bases. */
    if (map->running_view == 0)
        MAP_EACH (slot, &map->empty_segments)
            ((struct segment *)slot->value)->died = running;
    map->empties_changed |= published != map->published_view;
    map->running_view = running;
    map->published_view = published;
}

bool segments_drop_holds(struct pool_map *map)
{
    ASSERT_LOCKED(map->lock);
    bool any = false;
    MAP_EACH (slot, &map->empty_segments) {
        struct segment *segment = slot->value;
        any |= segment->sealed && segment_held(map, segment);
        segment->died = 0;
    }
    map->empties_changed |= any;
    return any;
}

uint64_t segments_held_bytes(const struct pool_map *map)
{
    ASSERT_LOCKED(map->lock);
    uint64_t bytes = 0;
    MAP_EACH (slot, &map->empty_segments) {
        const struct segment *segment = slot->value;
        if (segment_held(map, segment))
            bytes += segment->length;
    }
    return bytes;
}
