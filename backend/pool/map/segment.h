/* Segments. The map owns them. All of it is called with the pool's lock held. */
#ifndef TIERFS_POOL_MAP_SEGMENT_H
#define TIERFS_POOL_MAP_SEGMENT_H

#include "backend/pool/map/map.h"

/* In no stripe yet. */
struct segment *segment_new(struct pool_map *map, uint64_t id, enum pool_stream stream);
/* Moves it to a free slot of an installed stripe. A stripe that is left empty is retired. */
void segment_place(struct pool_map *map, struct segment *segment, struct stripe *stripe,
                   uint32_t slot);
void segment_resize(struct pool_map *map, struct segment *segment, uint64_t length,
                    uint64_t live_bytes);
/* It is settled and has no live byte. Only a commit does this. */
void segment_delete(struct pool_map *map, struct segment *segment);
void segment_describe(const struct segment *segment, struct segment_info *info);

#endif
