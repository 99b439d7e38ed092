/* How much file data lacks its redundancy, going by the pool's map. Does no I/O. */
#ifndef TIERFS_UPKEEP_SAFETY_EXPOSURE_H
#define TIERFS_UPKEEP_SAFETY_EXPOSURE_H

#include "backend/upkeep/jobs/walk.h"

struct exposure {
    uint64_t degraded_bytes;   /* with fewer shards than it should have, but enough */
    uint64_t unverified_bytes; /* with all, but one that its disk may have lost */
    uint64_t lost_bytes;       /* with too few */
};

struct exposure exposure_take(struct pool *pool);

#endif
