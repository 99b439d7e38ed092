/* Stripes. All of it is called with the pool's lock held. */
#ifndef TIERFS_POOL_MAP_STRIPE_H
#define TIERFS_POOL_MAP_STRIPE_H

#include "backend/pool/map/map.h"

/* With one reference and no shards yet. */
struct stripe *stripe_new(uint64_t id, enum stripe_layout layout, uint32_t k, uint32_t n);
struct stripe *stripe_retain(struct stripe *stripe);
void stripe_release(struct pool_map *map, struct stripe *stripe);
void stripe_list_release(struct pool_map *map, struct stripe_list *list);

/* As many as its longest data shard has blocks. */
uint64_t stripe_codewords(const struct stripe *stripe);
bool stripe_settled(const struct stripe *stripe);
void stripe_describe(const struct stripe *stripe, struct stripe_info *info);

/* Takes the caller's reference. One with the same id is retired, and hands on its segments. */
void stripe_install(struct pool_map *map, struct stripe *stripe);
/* Takes it out of the map. Its files outlive the commit that records this (invariant 1). */
void stripe_retire(struct pool_map *map, struct stripe *stripe);
/* Replaces it with one whose shard on `disk` has no disk. */
void stripe_abandon_shards(struct pool_map *map, struct stripe *stripe, const struct disk *disk);

#endif
