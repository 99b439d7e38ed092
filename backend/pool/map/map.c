#include "backend/pool/map/map.h"

#include "backend/base/clock.h"
#include "backend/base/random.h"
#include "backend/pool/map/shard.h"
#include "backend/pool/map/stripe.h"

#define ID_STEP_MAX 1024
#define ID_LEAP_MAX ((uint64_t)1 << 30)

void pool_map_init(struct pool_map *map, struct disk_set *disks)
{
    *map = (struct pool_map){.lock = disks->lock, .disks = disks, .published_view = UINT64_MAX};
    TAILQ_INIT(&map->deleting);
}

uint64_t pool_map_new_id(struct pool_map *map)
{
    ASSERT_LOCKED(map->lock);
    /* By the clock, so that neither a crash nor another half of the pool repeats an id. */
    uint64_t now = MAX(clock_now_ns() / MICROSECOND_NS, FILE_FIRST_SHARD);
    /* Behind a clock that was once ahead, only chance keeps them apart. */
    uint64_t last = map->last_id;
    bool far_behind = now + MINUTE_NS / MICROSECOND_NS < last;
    if (now <= last)
        now = last + 1 + random_u64() % (far_behind ? ID_LEAP_MAX : ID_STEP_MAX);
    map->last_id = now;
    return now;
}

void pool_map_free(struct pool_map *map)
{
    ASSERT_LOCKED(map->lock);
    map->closing = true;
    shard_reap(map, true);
    stripe_list_release(map, &map->retired);
    stripe_list_release(map, &map->freeing);
    MAP_EACH (slot, &map->stripes)
        stripe_release(map, slot->value);
    MAP_EACH (slot, &map->segments) {
        struct segment *segment = slot->value;
        free(segment->unsettled);
        free(segment);
    }
    map_free(&map->stripes);
    map_free(&map->segments);
    map_free(&map->dirty_stripes);
    map_free(&map->dirty_segments);
    map_free(&map->empty_segments);
}
