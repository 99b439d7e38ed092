/*
 * The rate of lazy repair, after section 9 of Luby et al., Liquid Cloud Storage. It keeps no state:
 * ask again after each failure and as the queue moves. The simulator and the pool both drive it.
 *
 * Stripes are repaired most damaged first, all missing shards at once. Each asks for the rate that
 * would make it as safe as a typical stripe at its place in the queue, and the highest wins.
 */
#ifndef TIERFS_MODEL_LIVE_REGULATOR_H
#define TIERFS_MODEL_LIVE_REGULATOR_H

#include "backend/model/live/scheme.h"

/* All stripes of one scheme. */
struct regulator_queue {
    struct scheme scheme;
    /* Data bytes by the number of shards missing, from 0 to scheme.parity. */
    const double *bytes;
};

/* Times are in seconds, on any one clock. */
struct regulator_history {
    uint32_t disks;
    double assumed_mttf;    /* of one disk; stands in for failures that have not been seen yet */
    const double *failures; /* when disks were given up, oldest first */
    size_t failure_count;
    double now;
};

/*
 * Data bytes to repair each second, which is also the rate of reading. 0 if nothing is missing,
 * INFINITY if some stripe is regulator_urgent(). The caller applies its own ceiling.
 */
double regulator_rate(const struct regulator_queue *queue, const struct regulator_history *history);

/* Whether a stripe is so near its limit that it must be repaired at once. */
bool regulator_urgent(struct scheme scheme, uint32_t missing);

/* The time for one pass over all stripes when failures come as expected. */
double regulator_nominal_cycle(struct scheme scheme, double disk_mttf);

#endif
