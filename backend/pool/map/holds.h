/*
 * The holds of views on empty segments. All of it is called with the pool's lock held.
 *
 * A view may refer to any segment that had live bytes when it was taken. Two numbers in each
 * segment stand in for a list of them: the views that were running when it was begun and when it
 * was emptied. If they differ, a view was taken in between, and the segment stays until that is
 * published.
 */
#ifndef TIERFS_POOL_MAP_HOLDS_H
#define TIERFS_POOL_MAP_HOLDS_H

#include "backend/pool/map/map.h"

/* For a segment with no live byte. */
bool segment_held(const struct pool_map *map, const struct segment *segment);
uint64_t segments_held_bytes(const struct pool_map *map);

/* pool_set_holds() and pool_drop_holds(). */
void segments_set_holds(struct pool_map *map, uint64_t running, uint64_t published);
bool segments_drop_holds(struct pool_map *map);

#endif
