/* Many nodes failing at one moment, after Cidon's Copyset Replication. */
#ifndef TIERFS_MODEL_PLANNER_OUTAGE_H
#define TIERFS_MODEL_PLANNER_OUTAGE_H

#include "backend/base/progress.h"
#include "backend/model/planner/cluster.h"

/*
 * The chance that `failed` random nodes include a whole copyset. Exact when just `replicas` fail;
 * beyond that it takes each group of failed nodes to be a copyset or not independently.
 */
double outage_loss_probability(double nodes, uint32_t replicas, double copysets, double failed);

/* The share of all chunks that is lost on average. Exact, and the same for every placement. */
double outage_lost_share(double nodes, uint32_t replicas, double failed);

struct outage_trials {
    uint32_t failed;
    uint64_t count;
    double steps_max; /* ends the trials early once they have looked at this many nodes and sets */
    uint64_t seed;
    const struct progress *progress; /* may be NULL; a stop ends the trials early */
};

struct outage_sample {
    uint64_t trials;
    uint64_t losses;
    double lost_share; /* the mean over all trials */
    /* The 95% Wilson interval of the chance of a loss. */
    double low;
    double high;
};

/*
 * Fails random nodes again and again. `table` is from cluster_generate(), or NULL for the two
 * placements that draw a set for each chunk: those sets follow from the seed and are not stored.
 */
struct outage_sample outage_simulate(const struct cluster *cluster,
                                     const struct copyset_table *table,
                                     const struct outage_trials *trials);

#endif
