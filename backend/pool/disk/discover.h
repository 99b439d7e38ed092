/* Finding a pool's disks. */
#ifndef TIERFS_POOL_DISK_DISCOVER_H
#define TIERFS_POOL_DISK_DISCOVER_H

#include "backend/pool/disk/disks.h"

/*
 * Waits, and is called without the lock, before any other thread knows of the pool. Attaches every
 * disk that can be found from `paths`, and gives their pool's id: `id` is `disks->pool_id`.
 */
int discover_disks(struct disk_set *disks, const char *const *paths, size_t path_count,
                   uint8_t id[POOL_ID_BYTES], struct error *error);

#endif
