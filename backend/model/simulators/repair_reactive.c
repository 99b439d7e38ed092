/* Simulated reactive repair: placement groups are rebuilt one by one, the most damaged first. */
#include "backend/model/live/odds.h"
#include "backend/model/planner/cluster.h"
#include "backend/model/simulators/repair_policy.h"

/* As Ceph recommends, and the paper assumes. */
#define GROUPS_PER_NODE 100

/* The masks have a bit for each position in the group. */
struct group {
    uint64_t lost;
    uint64_t noticed;
    double done_bytes;
};

struct waiting {
    uint32_t *groups; /* may list a group whose damage has changed since */
    size_t count;
};

struct reactive {
    const struct repair_method *method;
    struct copyset_table table;
    struct cluster_index index;
    struct group *groups;
    double group_bytes;
    struct waiting waiting[REPAIR_SMALL_WIDTH_MAX]; /* by shards noticed as missing */
};

static void *begin(const struct repair_trial *trial, const struct repair_method *method,
                   uint64_t *random)
{
    size_t width = scheme_width(method->scheme);
    size_t count = howmany((size_t)GROUPS_PER_NODE * trial->nodes, width);
    struct reactive *reactive = NEW(struct reactive);
    reactive->method = method;
    reactive->table =
        (struct copyset_table){width, count, .members = NEW_ARRAY(uint32_t, count * width)};
    AUTO(free) uint32_t *ids = NEW_ARRAY(uint32_t, trial->nodes);
    for (uint32_t i = 0; i < trial->nodes; i++)
        ids[i] = i + 1;
    for (size_t group = 0; group < count; group++) {
        odds_draw(random, ids, trial->nodes, width);
        for (size_t i = 0; i < width; i++)
            reactive->table.members[group * width + i] = ids[i];
    }
    reactive->index = cluster_index(&reactive->table, trial->nodes, width);
    reactive->groups = NEW_ARRAY(struct group, count);
    reactive->group_bytes =
        trial->node_data * trial->nodes / scheme_overhead(method->scheme) / (double)count;
    return reactive;
}

static void end(void *state)
{
    struct reactive *reactive = state;
    copyset_table_free(&reactive->table);
    cluster_index_free(&reactive->index);
    free(reactive->groups);
    for (size_t i = 0; i < COUNT_OF(reactive->waiting); i++)
        free(reactive->waiting[i].groups);
    free(reactive);
}

static uint64_t bit_of(const struct reactive *reactive, uint32_t group, uint32_t node)
{
    const uint32_t *members = reactive->table.members + group * reactive->table.width;
    size_t position = 0;
    while (members[position] != node + 1)
        position++;
    return (uint64_t)1 << position;
}

static uint32_t count_bits(uint64_t mask)
{
    return __builtin_popcountll(mask);
}

static bool lose(void *state, uint32_t node)
{
    struct reactive *reactive = state;
    const struct cluster_index *index = &reactive->index;
    bool data_lost = false;
    for (uint32_t i = index->starts[node + 1]; i < index->starts[node + 2]; i++) {
        struct group *group = &reactive->groups[index->sets[i]];
        uint64_t bit = bit_of(reactive, index->sets[i], node);
        group->lost |= bit;
        group->noticed &= ~bit;
        data_lost |= count_bits(group->lost) > reactive->method->scheme.parity;
        if (group->noticed) {
            struct waiting *waiting = &reactive->waiting[count_bits(group->noticed)];
            APPEND(waiting->groups, waiting->count, index->sets[i]);
        }
    }
    return data_lost;
}

static void replace(void *state, uint32_t node, double now)
{
    (void)now;
    struct reactive *reactive = state;
    const struct cluster_index *index = &reactive->index;
    for (uint32_t i = index->starts[node + 1]; i < index->starts[node + 2]; i++) {
        struct group *group = &reactive->groups[index->sets[i]];
        group->noticed |= bit_of(reactive, index->sets[i], node);
        group->done_bytes = 0;
        struct waiting *waiting = &reactive->waiting[count_bits(group->noticed)];
        APPEND(waiting->groups, waiting->count, index->sets[i]);
    }
}

static struct group *most_damaged(struct reactive *reactive)
{
    for (uint32_t missing = reactive->method->scheme.parity; missing > 0; missing--) {
        struct waiting *waiting = &reactive->waiting[missing];
        for (; waiting->count > 0; waiting->count--) {
            struct group *group = &reactive->groups[waiting->groups[waiting->count - 1]];
            if (count_bits(group->noticed) == missing)
                return group;
        }
    }
    return NULL;
}

static struct repair_step work(void *state, double now, double seconds)
{
    (void)now;
    struct reactive *reactive = state;
    struct repair_step step = {seconds, 0, reactive->method->scheme.parity};
    struct group *group = most_damaged(reactive);
    if (!group)
        return step;

    step.rate = reactive->method->peak_rate;
    step.spare -= count_bits(group->lost);
    double needed = (reactive->group_bytes - group->done_bytes) / step.rate;
    if (needed > seconds) {
        group->done_bytes += seconds * step.rate;
    } else {
        step.seconds = MAX(needed, 0);
        *group = (struct group){.lost = group->lost & ~group->noticed};
    }
    return step;
}

const struct repair_policy repair_reactive = {begin, end, lose, replace, work};
