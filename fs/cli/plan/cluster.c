#include "fs/cli/plan/cluster.h"

struct cluster plan_cluster(struct plan_reader *reader, uint32_t replicas)
{
    struct cluster cluster = {.replicas = replicas};
    cluster.nodes = plan_count(reader, "nodes", 1, PLAN_NODES_MAX);
    cluster.scatter_width = plan_count(reader, "scatter-width", 0, PLAN_NODES_MAX);
    cluster.chunks = plan_count(reader, "chunks", 1, 1000000000);
    if (!cli_has(reader->cli, "scatter-width"))
        cluster.scatter_width = MIN(MAX(cluster.scatter_width, replicas - 1), cluster.nodes - 1);

    plan_require(reader, replicas <= cluster.nodes, "nodes",
                 "%u nodes are too few for %u replicas (--replicas)", cluster.nodes, replicas);
    plan_require(reader, cluster.scatter_width < cluster.nodes, "scatter-width",
                 "a node has only %u others to share data with", cluster.nodes - 1);
    plan_require(reader, cluster.scatter_width + 1 >= replicas, "scatter-width",
                 "%u replicas make it at least %u", replicas, replicas - 1);
    return cluster;
}

struct mttf_failures plan_failures(struct plan_reader *reader)
{
    struct mttf_failures failures;
    failures.node_mttf = plan_seconds(reader, "node-mttf");
    failures.node_recovery = plan_seconds(reader, "node-recovery");
    failures.outage_period = plan_seconds(reader, "outage-period");
    failures.outage_share = plan_share(reader, "failed");
    failures.outage_recovery = plan_seconds(reader, "outage-recovery");
    plan_require(reader, failures.node_recovery < failures.node_mttf, "node-recovery",
                 "must be shorter than --node-mttf");
    return failures;
}
