/* The pool's own odds: backend/model/live/risk.h, applied to its stripes, disks and settings. */
#ifndef TIERFS_SERVICE_DURABILITY_H
#define TIERFS_SERVICE_DURABILITY_H

#include "backend/base/wire.h"
#include "backend/pool/pool.h"

/*
 * For `status`. Only touches memory. The caller owns the result.
 *
 *   backup_need_probability  that within a year the disks cannot supply some data
 *   disk_afr                 the yearly failure rate that this assumes
 *   assumed_fill             for a pool with no data yet; otherwise null
 *   suggested_scheme         {scheme, parity_shards, capacity_bytes, copies_capacity_bytes} or null
 */
json_t *durability_status(struct pool *pool);

#endif
