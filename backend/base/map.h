/* A hash table from 64-bit keys to pointers that are not NULL. Starts as {0}. Not locked. */
#ifndef TIERFS_BASE_MAP_H
#define TIERFS_BASE_MAP_H

#include "backend/base/memory.h"

struct map_slot {
    uint64_t key;
    void *value;
};

struct map {
    struct map_slot *slots;
    size_t capacity;
    size_t count;
};

void *map_get(const struct map *map, uint64_t key);
/* Both return the value that was there, or NULL. */
void *map_put(struct map *map, uint64_t key, void *value);
void *map_remove(struct map *map, uint64_t key);
/* Frees the table, not the values, and leaves the map empty. */
void map_free(struct map *map);
#define AUTO_MAP __attribute__((cleanup(map_free)))

/* The first used slot after `slot`, or from the start if that is NULL. */
struct map_slot *map_next(const struct map *map, struct map_slot *slot);
/* The loop's body must not add or remove keys. */
#define MAP_EACH(slot, map)                                                                        \
    for (struct map_slot * (slot) = map_next(map, NULL); (slot); (slot) = map_next(map, slot))

#endif
