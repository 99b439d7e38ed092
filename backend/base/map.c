#include "backend/base/map.h"

#include "backend/base/random.h"

/* Mixing in the capacity keeps a copy from one map into a smaller one from clustering. */
static size_t home(const struct map *map, uint64_t key)
{
    key += map->capacity;
    return random_next(&key) & (map->capacity - 1);
}

static struct map_slot *find(const struct map *map, uint64_t key)
{
    size_t index = home(map, key);
    while (map->slots[index].value && map->slots[index].key != key)
        index = (index + 1) & (map->capacity - 1);
    return &map->slots[index];
}

static void grow(struct map *map)
{
    struct map larger = {.capacity = MAX(map->capacity * 2, 16), .count = map->count};
    larger.slots = NEW_ARRAY(struct map_slot, larger.capacity);
    MAP_EACH (slot, map)
        *find(&larger, slot->key) = *slot;
    free(map->slots);
    *map = larger;
}

void *map_get(const struct map *map, uint64_t key)
{
    return map->count ? find(map, key)->value : NULL;
}

void *map_put(struct map *map, uint64_t key, void *value)
{
    REQUIRE(value);
    if (map->count * 4 >= map->capacity * 3)
        grow(map);
    struct map_slot *slot = find(map, key);
    void *before = slot->value;
    map->count += !before;
    *slot = (struct map_slot){key, value};
    return before;
}

void *map_remove(struct map *map, uint64_t key)
{
    void *value = map_get(map, key);
    if (!value)
        return NULL;
    /* Later entries of the run move back into the gap, so lookups need no tombstones. */
    size_t mask = map->capacity - 1;
    size_t gap = find(map, key) - map->slots;
    for (size_t next = (gap + 1) & mask; map->slots[next].value; next = (next + 1) & mask) {
        if (((next - home(map, map->slots[next].key)) & mask) >= ((next - gap) & mask)) {
            map->slots[gap] = map->slots[next];
            gap = next;
        }
    }
    map->slots[gap].value = NULL;
    map->count--;
    return value;
}

void map_free(struct map *map)
{
    free(map->slots);
    *map = (struct map){0};
}

struct map_slot *map_next(const struct map *map, struct map_slot *slot)
{
    for (size_t index = slot ? (size_t)(slot - map->slots) + 1 : 0; index < map->capacity; index++)
        if (map->slots[index].value)
            return &map->slots[index];
    return NULL;
}
