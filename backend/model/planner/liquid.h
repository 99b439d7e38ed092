/* One wide code across all nodes, repaired in a fixed cycle (Luby et al., Liquid Cloud Storage). */
#ifndef TIERFS_MODEL_PLANNER_LIQUID_H
#define TIERFS_MODEL_PLANNER_LIQUID_H

#include "backend/base/memory.h"

/* Times in seconds. */
struct liquid {
    uint32_t nodes;
    uint32_t parity; /* from 1 to nodes - 1 */
    double node_mttf;
    double node_data; /* bytes */
};

/* What one cycle of repair reads. */
double liquid_source_bytes(const struct liquid *liquid);

/*
 * The paper's equation 3, a tight lower bound while losses are rare. It is never less than
 * liquid_unrepaired_mttdl(), which is the answer when repair is too slow to matter.
 */
double liquid_mttdl(const struct liquid *liquid, double cycle);
double liquid_unrepaired_mttdl(const struct liquid *liquid);

/* The longest cycle that gives `mttdl`, which is more than liquid_unrepaired_mttdl(). */
double liquid_cycle_for(const struct liquid *liquid, double mttdl);

#endif
