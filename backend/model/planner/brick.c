#include "backend/model/planner/brick.h"

#include <math.h>

#include "backend/model/live/odds.h"

double brick_busiest_mean(uint32_t nodes, uint32_t stripes)
{
    double helpers = nodes - 1;
    uint32_t even = (uint32_t)ceil(stripes / helpers);
    double mean = even;
    double more = 0; /* the chance that one given brick gets `count` or more */
    for (uint32_t count = even + (uint32_t)(12 * sqrt(even)) + 30; count > even; count--) {
        more += odds_binomial(stripes, count, 1 / helpers);
        mean += odds_any(helpers, more);
    }
    return mean;
}

double brick_busiest(uint32_t nodes, uint32_t stripes)
{
    return ceil(brick_busiest_mean(nodes, stripes));
}

double brick_copysets(const struct brick *brick)
{
    double sets = brick->nodes;
    if (brick->placement == BRICK_RANDOM)
        sets *= brick->node_data / brick->object_size / brick->replicas;
    if (brick->placement == BRICK_STRIPE)
        sets *= (double)brick->stripes / brick->replicas;
    return fmin(sets, odds_choose(brick->nodes, brick->replicas));
}

static double repair_bandwidth(const struct brick *brick, double down)
{
    double copies = brick->stripes; /* that run at once */
    if (brick->placement == BRICK_SEQUENTIAL)
        copies = brick->replicas * down / 2;
    if (brick->placement == BRICK_RANDOM)
        copies =
            fmin(fmax(brick->nodes - down, 1) / 2, down * brick->node_data / brick->object_size);
    return fmin(brick->backbone, brick->node_bandwidth * copies);
}

/* No repair ends before its busiest brick does. */
static double least_repair_time(const struct brick *brick)
{
    if (brick->placement != BRICK_STRIPE)
        return 0;
    double busiest =
        brick->busiest > 0 ? brick->busiest : brick_busiest(brick->nodes, brick->stripes);
    return brick->node_data * busiest / brick->stripes / brick->node_bandwidth;
}

double brick_repair_time(const struct brick *brick)
{
    return brick->detection +
           fmax(brick->node_data / repair_bandwidth(brick, 1), least_repair_time(brick));
}

/* Walks up the Markov chain, whose state is the number of bricks that are not yet repaired. */
double brick_mttdl(const struct brick *brick)
{
    double mttf = brick->node_mttf * (1 - brick->correlation);
    double least = least_repair_time(brick);
    double weight = 1; /* of the state below, where state 0 has 1 */
    double total_weight = 1;
    double backlog = 0;
    double object_lost = 1 / odds_choose(brick->nodes, brick->replicas);
    double loss_rate = 0;
    for (uint32_t down = 1; down <= brick->nodes; down++) {
        double up = brick->nodes - down;
        double entry_rate = weight * (up + 1) / mttf;
        if (down > brick->replicas)
            object_lost *= (double)down / (down - brick->replicas);
        if (down >= brick->replicas)
            loss_rate += entry_rate * object_lost;
        if (down >= brick->replicas && entry_rate <= loss_rate * 1e-12)
            break;

        backlog += brick->node_data;
        double bandwidth = repair_bandwidth(brick, down);
        double repair_time = brick->detection + fmax(backlog / bandwidth, least);
        weight = entry_rate / (up / mttf + 1 / repair_time);
        total_weight += weight;
        backlog = fmax(backlog - bandwidth * mttf / fmax(up, 1), 0);
    }
    return total_weight / loss_rate / brick_copysets(brick) / (1 - brick->correlation);
}

uint32_t brick_guideline_stripes(const struct brick *brick)
{
    return (uint32_t)fmin(fmax(round(brick->backbone / brick->node_bandwidth), 1),
                          BRICK_STRIPES_MAX);
}

uint32_t brick_best_stripes(const struct brick *brick)
{
    struct brick trial = *brick;
    trial.placement = BRICK_STRIPE;
    trial.stripes = brick_guideline_stripes(brick);
    uint32_t best = trial.stripes;
    double longest = brick_mttdl(&trial);
    /* Far past the guideline, more stripes only add copysets. */
    uint32_t most = MIN(30 * best, BRICK_STRIPES_MAX);
    for (trial.stripes = 1; trial.stripes <= most; trial.stripes += 1 + trial.stripes / 20) {
        double mttdl = brick_mttdl(&trial);
        if (mttdl > longest) {
            longest = mttdl;
            best = trial.stripes;
        }
    }
    return best;
}
