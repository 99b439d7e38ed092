/* Cidon's mean time to a loss, under independent failures and under outages. Times in seconds. */
#ifndef TIERFS_MODEL_PLANNER_MTTF_H
#define TIERFS_MODEL_PLANNER_MTTF_H

#include "backend/model/planner/cluster.h"

struct mttf_failures {
    double node_mttf;
    double node_recovery; /* from one other node; shorter than node_mttf */
    double outage_period;
    double outage_share;    /* of the nodes, or of the primary tier if there is a backup tier */
    double outage_recovery; /* how long the backup tier then holds some only copies */
};

/* Losses a second. */
struct mttf_rates {
    double independent;
    double correlated;
    double backup_needed; /* through independent failures; NAN without a backup tier */
};

struct mttf_rates mttf_rates(const struct cluster *cluster, const struct mttf_failures *failures);

/* How long one node's data takes to recover from all its partners at once. */
double mttf_recovery(const struct cluster *cluster, const struct mttf_failures *failures);

/* The chance that independent failures have exactly `count` nodes down at a given moment. */
double mttf_down_at_once(const struct cluster *cluster, const struct mttf_failures *failures,
                         uint32_t count);

#endif
