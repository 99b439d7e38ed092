/* PMCR's fault-tolerant sets: block designs with one backup node in each set. */
#ifndef TIERFS_MODEL_PLANNER_DESIGN_H
#define TIERFS_MODEL_PLANNER_DESIGN_H

#include "backend/model/live/copyset.h"

/*
 * Fills an empty table of width 2 or more for the ids 1 to `node_count`, of which the last
 * node_count / width are the backup tier. Nodes may be left short of `scatter_width`;
 * copyset_extend() tops them up.
 *
 * Two backup nodes never meet, so only the primary tier can be balanced. True if it is: each pair
 * of its nodes is in exactly one set. That is built when the scatter width exceeds the tier and a
 * construction is known. Otherwise the design is partially balanced: no pair meets twice.
 */
bool design_build(struct copyset_table *table, uint32_t node_count, size_t scatter_width);

#endif
