#include "backend/model/planner/mttf.h"

#include <math.h>

#include "backend/model/live/odds.h"
#include "backend/model/planner/outage.h"

/* However many partners help, making sure that a node is dead takes this long. */
#define RECOVERY_LEAST 60

double mttf_recovery(const struct cluster *cluster, const struct mttf_failures *failures)
{
    double partners = cluster->scatter_width;
    if (cluster->placement == CLUSTER_RANDOM)
        partners = cluster->nodes - 1;
    /* The backup tier takes no part while the primary tier has a copy. */
    if (cluster_backup_nodes(cluster) > 0 && cluster->replicas > 2)
        partners *= (cluster->replicas - 2.0) / (cluster->replicas - 1.0);
    return fmax(failures->node_recovery / fmax(partners, 1),
                fmin(failures->node_recovery, RECOVERY_LEAST));
}

double mttf_down_at_once(const struct cluster *cluster, const struct mttf_failures *failures,
                         uint32_t count)
{
    return odds_poisson(cluster->nodes * mttf_recovery(cluster, failures) / failures->node_mttf,
                        count);
}

/* Sums, over the number that are down, the rate at which one more completes the first copyset. */
static double independent_rate(double nodes, uint32_t replicas, double copysets, double node_mttf,
                               double recovery)
{
    double mean = nodes * recovery / node_mttf;
    double reach = 12 * sqrt(mean) + 30;
    uint32_t first = (uint32_t)fmax(replicas - 1, mean - reach);
    uint32_t last = (uint32_t)fmin(nodes - 1, mean + reach + replicas);
    double rate = 0;
    for (uint32_t down = first; down <= last; down++)
        rate += odds_poisson(mean, down) * (nodes - down) / node_mttf *
                (outage_loss_probability(nodes, replicas, copysets, down + 1) -
                 outage_loss_probability(nodes, replicas, copysets, down));
    /* Once a loss is likelier than not at any moment, the first comes within one recovery. */
    if (outage_loss_probability(nodes, replicas, copysets, floor(mean)) > 0.5)
        return fmax(rate, 1 / recovery);
    return rate;
}

struct mttf_rates mttf_rates(const struct cluster *cluster, const struct mttf_failures *failures)
{
    double copysets = cluster_expected_copysets(cluster);
    double recovery = mttf_recovery(cluster, failures);
    struct mttf_rates rates = {.backup_needed = NAN};
    rates.independent = independent_rate(cluster->nodes, cluster->replicas, copysets,
                                         failures->node_mttf, recovery);

    double primaries = cluster->nodes - cluster_backup_nodes(cluster);
    double failed = round(primaries * failures->outage_share);
    double loss = outage_loss_probability(primaries, cluster->replicas, copysets, failed);
    if (primaries < cluster->nodes) {
        uint32_t local = cluster->replicas - 1;
        double groups = fmin(copysets, odds_choose(primaries, local));
        rates.backup_needed =
            independent_rate(primaries, local, groups, failures->node_mttf, recovery);
        double backup_fails = -expm1(-failures->outage_recovery / failures->node_mttf);
        double exposed = copysets * outage_lost_share(primaries, local, failed);
        loss = fmin(odds_any(fmin(exposed, cluster_backup_nodes(cluster)), backup_fails),
                    outage_loss_probability(primaries, local, groups, failed));
    }
    rates.correlated = loss / failures->outage_period;
    return rates;
}
