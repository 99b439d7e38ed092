#include "backend/model/planner/cluster.h"

#include <math.h>
#include <stdio.h>

#include "backend/model/live/odds.h"
#include "backend/model/planner/design.h"

/* Generating takes memory for each pair of partners, and time for each pair times the width. */
#define PAIRS_MAX 1.2e7
#define STEPS_MAX 2e9

const char *const cluster_placement_names[] = {"random", "window", "copyset",
                                               "tiered", "design", NULL};

uint32_t cluster_backup_nodes(const struct cluster *cluster)
{
    return cluster->placement >= CLUSTER_TIERED ? cluster->nodes / cluster->replicas : 0;
}

/*
 * A set fits a window if it leaves a wide enough gap in the ring. Past half the ring it can leave
 * several, and inclusion and exclusion count it once.
 */
static double window_sets(double nodes, uint32_t replicas, double window)
{
    double count = 0;
    for (uint32_t gaps = 1; gaps <= replicas; gaps++)
        count += (gaps % 2 ? 1 : -1) * odds_choose(replicas, gaps) *
                 odds_choose(nodes - gaps * (nodes - window - 1) - 1, replicas - 1);
    return count * nodes / replicas;
}

double cluster_expected_copysets(const struct cluster *cluster)
{
    double nodes = cluster->nodes;
    uint32_t replicas = cluster->replicas;
    double possible = odds_choose(nodes, replicas);
    if (replicas > 1 && cluster->placement >= CLUSTER_COPYSET)
        return fmin(possible,
                    ceil(howmany(cluster->scatter_width, replicas - 1) * nodes / replicas));
    if (cluster->placement == CLUSTER_WINDOW)
        possible = window_sets(nodes, replicas, cluster->scatter_width);
    return possible * odds_any(nodes * howmany(cluster->chunks, replicas), 1 / possible);
}

bool cluster_can_generate(const struct cluster *cluster)
{
    double pairs = (double)cluster->nodes * cluster->scatter_width;
    return cluster->placement >= CLUSTER_COPYSET && pairs <= PAIRS_MAX &&
           pairs * cluster->scatter_width <= STEPS_MAX;
}

struct cluster_index cluster_index(const struct copyset_table *table, uint32_t nodes,
                                   size_t positions)
{
    struct cluster_index index = {
        .starts = NEW_ARRAY(uint32_t, (size_t)nodes + 2),
        .sets = NEW_ARRAY(uint32_t, table->count * positions + 1),
    };
    for (size_t i = 0; i < table->count * positions; i++)
        index.starts[table->members[i / positions * table->width + i % positions]]++;
    for (uint32_t id = 1; id <= nodes + 1; id++)
        index.starts[id] += index.starts[id - 1];
    for (size_t i = 0; i < table->count * positions; i++) {
        uint32_t id = table->members[i / positions * table->width + i % positions];
        index.sets[--index.starts[id]] = i / positions;
    }
    return index;
}

void cluster_index_free(struct cluster_index *index)
{
    free(index->starts);
    free(index->sets);
}

static void measure_scatter(const struct cluster *cluster, const struct copyset_table *table,
                            struct cluster_quality *quality)
{
    AUTO_CLUSTER_INDEX struct cluster_index index =
        cluster_index(table, cluster->nodes, table->width);
    AUTO(free) uint32_t *seen_by = NEW_ARRAY(uint32_t, (size_t)cluster->nodes + 1);
    REQUIRE(table->members);
    quality->least_scatter = UINT32_MAX;
    for (uint32_t id = 1; id <= cluster->nodes; id++) {
        uint32_t scatter = 0;
        seen_by[id] = id;
        for (uint32_t i = index.starts[id]; i < index.starts[id + 1]; i++) {
            const uint32_t *set = table->members + index.sets[i] * table->width;
            for (size_t position = 0; position < table->width; position++) {
                scatter += seen_by[set[position]] != id;
                seen_by[set[position]] = id;
            }
        }
        quality->least_scatter = MIN(quality->least_scatter, scatter);
        quality->mean_scatter += scatter;
    }
    quality->mean_scatter /= cluster->nodes;
}

static void measure_clashes(const struct copyset_table *table, const struct copyset_node *nodes,
                            struct cluster_quality *quality)
{
    for (size_t set = 0; set < table->count; set++) {
        const uint32_t *members = table->members + set * table->width;
        bool rack = false;
        bool power = false;
        for (size_t i = 0; i < table->width; i++) {
            for (size_t j = 0; j < i; j++) {
                const struct copyset_node *one = &nodes[members[i] - 1];
                const struct copyset_node *other = &nodes[members[j] - 1];
                rack |= one->location && one->location == other->location;
                power |= one->power_group && one->power_group == other->power_group;
            }
        }
        quality->rack_clashes += rack;
        quality->power_clashes += power;
    }
}

/* Backup nodes are always the tail, so only the other positions can be shared out. */
static uint32_t position_spread(const struct cluster *cluster, const struct copyset_table *table)
{
    size_t width = table->width;
    AUTO(free) uint32_t *turns = NEW_ARRAY(uint32_t, cluster->nodes * width);
    for (size_t i = 0; i < table->count * width; i++)
        turns[(table->members[i] - 1) * width + i % width]++;
    uint32_t spread = 0;
    for (size_t node = 0; node < cluster->nodes; node++) {
        uint32_t least = UINT32_MAX;
        uint32_t most = 0;
        for (size_t position = 0; position + 1 < width; position++) {
            least = MIN(least, turns[node * width + position]);
            most = MAX(most, turns[node * width + position]);
        }
        spread = MAX(spread, most - least);
    }
    return spread;
}

struct copyset_table cluster_generate(const struct cluster *cluster,
                                      struct cluster_quality *quality)
{
    struct rack {
        char name[12];
    };
    AUTO(free) struct rack *racks = NEW_ARRAY(struct rack, cluster->racks + 1);
    for (uint32_t i = 0; i < cluster->racks; i++)
        snprintf(racks[i].name, sizeof racks[i].name, "%u", i);
    AUTO(free) struct copyset_node *nodes = NEW_ARRAY(struct copyset_node, cluster->nodes);
    for (uint32_t i = 0; i < cluster->nodes; i++) {
        /* Each rack holds nodes of every power group. */
        uint32_t rack = cluster->racks ? i % cluster->racks : 0;
        uint32_t slot = cluster->racks ? i / cluster->racks : i;
        nodes[i] = (struct copyset_node){
            .id = i + 1,
            .location = cluster->racks ? racks[rack].name : NULL,
            .power_group = cluster->power_groups ? 1 + (rack + slot) % cluster->power_groups : 0,
            .backup = i >= cluster->nodes - cluster_backup_nodes(cluster),
        };
    }

    struct copyset_table table = {
        .width = cluster->replicas, .chained = cluster->chained, .progress = cluster->progress};
    *quality = (struct cluster_quality){0};
    if (cluster->placement == CLUSTER_DESIGN)
        quality->balanced = design_build(&table, cluster->nodes, cluster->scatter_width);
    if (!quality->balanced)
        copyset_extend(&table, nodes, cluster->nodes, cluster->scatter_width);
    measure_scatter(cluster, &table, quality);
    measure_clashes(&table, nodes, quality);
    if (cluster->chained)
        quality->position_spread = position_spread(cluster, &table);
    return table;
}
