/* Inside backend/upkeep: the parts of upkeep_health() that other files use. */
#ifndef TIERFS_UPKEEP_HEALTH_H
#define TIERFS_UPKEEP_HEALTH_H

#include "backend/upkeep/upkeep.h"

/* As upkeep_health() describes them. */
struct exposure {
    uint64_t degraded_bytes;
    uint64_t unverified_bytes;
    uint64_t lost_bytes;
};

struct exposure exposure_take(struct pool *pool);

/* Seconds since 1970; null for 0 and NEVER. */
json_t *health_time_json(int64_t time_ns);

#endif
