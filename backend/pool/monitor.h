/* Noticing disks that fail, vanish or come back while the pool is open. */
#ifndef TIERFS_POOL_MONITOR_H
#define TIERFS_POOL_MONITOR_H

#include "backend/pool/internal.h"

/*
 * With the pool's lock held. Takes offline the disks whose drives have failed, and notes those that
 * have turned read-only. Their unsynced shards become stale, and a new epoch is due.
 */
void pool_notice_failures(struct pool *pool);

#endif
