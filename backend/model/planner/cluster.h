/* An imagined cluster of equal nodes, and the copysets that each kind of placement gives it. */
#ifndef TIERFS_MODEL_PLANNER_CLUSTER_H
#define TIERFS_MODEL_PLANNER_CLUSTER_H

#include "backend/model/live/copyset.h"

enum cluster_placement {
    CLUSTER_RANDOM,  /* any nodes */
    CLUSTER_WINDOW,  /* a node, and any of the scatter_width nodes after it */
    CLUSTER_COPYSET, /* copyset_extend(), as in a pool */
    CLUSTER_TIERED,  /* the same, with one backup node in each set */
    CLUSTER_DESIGN,  /* design_build() */
    CLUSTER_PLACEMENT_COUNT,
};

/* Ends with NULL. */
extern const char *const cluster_placement_names[];

struct cluster {
    enum cluster_placement placement;
    uint32_t nodes;
    uint32_t replicas;      /* from 1, or 2 with a backup tier, to `nodes` */
    uint32_t scatter_width; /* from replicas - 1 to nodes - 1 */
    uint32_t chunks;        /* replicas on each node */
    /* For CLUSTER_TIERED; 0 and false for no constraint. Nodes are dealt out evenly. */
    uint32_t racks;
    uint32_t power_groups;
    bool chained;
    const struct progress *progress; /* may be NULL; cluster_generate() only tells it */
};

/* 0 unless the placement has a backup tier. Those nodes have the last ids. */
uint32_t cluster_backup_nodes(const struct cluster *cluster);

/* How many sets are expected to hold data, taking a generated table to be as small as can be. */
double cluster_expected_copysets(const struct cluster *cluster);

/* False for the two placements that draw a set for each chunk, and if it would take too long. */
bool cluster_can_generate(const struct cluster *cluster);

/* How far a generated table falls short of what was asked. */
struct cluster_quality {
    bool balanced; /* as design_build() says */
    uint32_t least_scatter;
    double mean_scatter;
    size_t rack_clashes; /* sets with two members in one rack */
    size_t power_clashes;
    uint32_t position_spread; /* the widest gap between one node's turns in two chain positions */
};

/* Ids run from 1. The caller frees the table. */
struct copyset_table cluster_generate(const struct cluster *cluster,
                                      struct cluster_quality *quality);

/* The sets that hold node `id` are sets[starts[id]] up to sets[starts[id + 1]]. */
struct cluster_index {
    uint32_t *starts;
    uint32_t *sets;
};

/* Lists each set under its first `positions` members only. */
struct cluster_index cluster_index(const struct copyset_table *table, uint32_t nodes,
                                   size_t positions);
void cluster_index_free(struct cluster_index *index);
#define AUTO_CLUSTER_INDEX __attribute__((cleanup(cluster_index_free)))

#endif
