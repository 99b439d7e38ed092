/* Finding a pool's disks from one or more of them (invariant 5). */
#ifndef TIERFS_POOL_DISK_DISCOVER_H
#define TIERFS_POOL_DISK_DISCOVER_H

#include "backend/pool/internal.h"

/* Waits. Gives a pool that nobody else uses yet its id, and every disk that can be found. */
int search_members(struct pool *pool, const struct pool_options *options, struct error *error);

#endif
