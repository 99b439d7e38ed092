/* The options that describe an imagined cluster, for the models that share them. */
#ifndef TIERFS_CLI_PLAN_CLUSTER_H
#define TIERFS_CLI_PLAN_CLUSTER_H

#include "backend/model/planner/mttf.h"
#include "fs/cli/plan/plan.h"

#define PLAN_CLUSTER_OPTIONS                                                                       \
    PLAN_OPTION("nodes", "N", "nodes in the cluster", "5000"),                                     \
        PLAN_OPTION("scatter-width", "S", "nodes that share data with each node", "10"),           \
        PLAN_OPTION("chunks", "N", "chunk replicas on each node", "10000")

#define PLAN_FAILURE_OPTIONS                                                                       \
    PLAN_OPTION("node-mttf", "TIME", "a node's mean life", "10y"),                                 \
        PLAN_OPTION("node-recovery", "TIME", "to recover a node from one other", "30m"),           \
        PLAN_OPTION("outage-period", "TIME", "the mean time between outages", "1y"),               \
        PLAN_OPTION("failed", "SHARE", "the nodes that an outage destroys", "1%"),                 \
        PLAN_OPTION("outage-recovery", "TIME", "to recover from the backup tier", "12h")

/* The default scatter width gives way to a cluster that cannot have it. */
struct cluster plan_cluster(struct plan_reader *reader, uint32_t replicas);
struct mttf_failures plan_failures(struct plan_reader *reader);

#endif
