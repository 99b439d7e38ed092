/*
 * Filling the map from stored records, stripes first, with the pool's lock held. A record may be
 * damaged, so one that makes no sense gives -EBADMSG and changes nothing (invariant 11).
 */
#ifndef TIERFS_POOL_MAP_LOAD_H
#define TIERFS_POOL_MAP_LOAD_H

#include "backend/pool/map/map.h"

int pool_map_load_stripe(struct pool_map *map, const struct stripe_info *info);
/* It is sealed from now on. One that was stored as open stays dirty. */
int pool_map_load_segment(struct pool_map *map, const struct segment_info *info);

#endif
