#include "backend/model/planner/outage.h"

#include <math.h>

#include "backend/base/random.h"
#include "backend/model/live/odds.h"

double outage_loss_probability(double nodes, uint32_t replicas, double copysets, double failed)
{
    if (failed >= nodes)
        return 1;
    return odds_any(odds_choose(failed, replicas), copysets / odds_choose(nodes, replicas));
}

double outage_lost_share(double nodes, uint32_t replicas, double failed)
{
    return odds_choose(failed, replicas) / odds_choose(nodes, replicas);
}

struct trial {
    const struct cluster *cluster;
    const struct copyset_table *table;
    struct cluster_index index; /* by first member */
    uint64_t seed;
    bool *down;        /* by id - 1 */
    uint32_t *offsets; /* of one chunk's replicas from its first */
    double steps;
};

static uint32_t lost_sets(struct trial *trial, uint32_t node)
{
    const struct copyset_table *table = trial->table;
    uint32_t lost = 0;
    for (uint32_t i = trial->index.starts[node + 1]; i < trial->index.starts[node + 2]; i++) {
        const uint32_t *set = table->members + trial->index.sets[i] * table->width;
        size_t position = 1;
        while (position < table->width && trial->down[set[position] - 1])
            position++;
        lost += position == table->width;
        trial->steps++;
    }
    return lost;
}

static bool is_down(const struct trial *trial, uint32_t node, uint32_t offset)
{
    uint32_t nodes = trial->cluster->nodes;
    return trial->down[node + offset - (node + offset >= nodes ? nodes : 0)];
}

/* Draws the chunk's replicas, the same each time, but only as far as the first that is up. */
static bool chunk_is_lost(struct trial *trial, uint32_t node, uint32_t chunk, uint32_t window)
{
    uint64_t state = trial->seed ^ ((uint64_t)node << 32 | chunk);
    state = random_next(&state);
    for (uint32_t drawn = 0; drawn + 1 < trial->cluster->replicas;) {
        uint32_t offset = 1 + random_below(&state, window);
        if (!is_down(trial, node, offset))
            return false;
        uint32_t earlier = 0;
        while (earlier < drawn && trial->offsets[earlier] != offset)
            earlier++;
        if (earlier == drawn)
            trial->offsets[drawn++] = offset;
    }
    return true;
}

static uint32_t lost_chunks(struct trial *trial, uint32_t node)
{
    const struct cluster *cluster = trial->cluster;
    uint32_t window = cluster->nodes - 1;
    if (cluster->placement == CLUSTER_WINDOW) {
        window = cluster->scatter_width;
        uint32_t down = 1;
        for (uint32_t offset = 1; offset <= window; offset++)
            down += is_down(trial, node, offset);
        trial->steps += window;
        if (down < cluster->replicas)
            return 0;
    }
    uint32_t lost = 0;
    uint32_t led = howmany(cluster->chunks, cluster->replicas);
    for (uint32_t chunk = 0; chunk < led; chunk++)
        lost += chunk_is_lost(trial, node, chunk, window);
    trial->steps += led;
    return lost;
}

/* The share that is lost, or NAN if the steps ran out. */
static double run_trial(struct trial *trial, const uint32_t *failed,
                        const struct outage_trials *trials)
{
    const struct cluster *cluster = trial->cluster;
    for (uint32_t i = 0; i < trials->failed; i++)
        trial->down[failed[i]] = true;
    double lost = 0;
    for (uint32_t i = 0; i < trials->failed; i++) {
        if (++trial->steps > trials->steps_max)
            return NAN;
        lost += trial->table ? lost_sets(trial, failed[i]) : lost_chunks(trial, failed[i]);
    }
    for (uint32_t i = 0; i < trials->failed; i++)
        trial->down[failed[i]] = false;
    if (trial->table)
        return lost / (double)trial->table->count;
    uint32_t led = howmany(cluster->chunks, cluster->replicas);
    return lost / cluster->nodes / led;
}

static void set_interval(struct outage_sample *sample)
{
    const double z = 1.96;
    double trials = (double)sample->trials;
    double losses = (double)sample->losses;
    double middle = (losses + z * z / 2) / (trials + z * z);
    double reach = z * sqrt(losses * (trials - losses) / trials + z * z / 4) / (trials + z * z);
    sample->low = sample->losses == 0 && sample->trials > 0 ? 0 : middle - reach;
    sample->high = sample->losses == sample->trials && sample->trials > 0 ? 1 : middle + reach;
}

struct outage_sample outage_simulate(const struct cluster *cluster,
                                     const struct copyset_table *table,
                                     const struct outage_trials *trials)
{
    uint64_t state = trials->seed;
    AUTO(free) bool *down = NEW_ARRAY(bool, cluster->nodes);
    AUTO(free) uint32_t *offsets = NEW_ARRAY(uint32_t, cluster->replicas);
    AUTO(free) uint32_t *order = NEW_ARRAY(uint32_t, cluster->nodes);
    for (uint32_t i = 0; i < cluster->nodes; i++)
        order[i] = i;
    struct trial trial = {cluster, table, {0}, random_next(&state), down, offsets, 0};
    if (table)
        trial.index = cluster_index(table, cluster->nodes, 1);

    struct outage_sample sample = {0};
    for (; sample.trials < trials->count; sample.trials++) {
        odds_draw(&state, order, cluster->nodes, trials->failed);
        double lost = run_trial(&trial, order, trials);
        if (isnan(lost) || progress_report(trials->progress, PROGRESS_COUNTING("trying outages"),
                                           sample.trials, trials->count) < 0)
            break;
        sample.losses += lost > 0;
        sample.lost_share += lost;
    }
    cluster_index_free(&trial.index);
    sample.lost_share /= (double)sample.trials;
    set_interval(&sample);
    return sample;
}
