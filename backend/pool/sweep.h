/* Comparing the files on a disk with the map. */
#ifndef TIERFS_POOL_SWEEP_H
#define TIERFS_POOL_SWEEP_H

#include "backend/pool/internal.h"

/*
 * With the pool's lock held; drops it. Moves what another history of the pool left on the disk to
 * a folder that nothing deletes from: the shard files that the map lacks, and its database.
 */
int sweep_set_aside(struct pool *pool, struct disk *disk, struct error *error);

#endif
