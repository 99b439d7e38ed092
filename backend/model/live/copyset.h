/* Copysets by Cidon's greedy Tiered Replication, grown and shrunk as nodes come and go. */
#ifndef TIERFS_MODEL_LIVE_COPYSET_H
#define TIERFS_MODEL_LIVE_COPYSET_H

#include "backend/base/progress.h"

struct copyset_node {
    uint32_t id; /* not 0 */
    uint64_t capacity_bytes;
    const char *location; /* such as "site/room/rack"; NULL or "" if unknown */
    uint32_t power_group; /* switched off together; 0 if none */
    bool backup;          /* if any node is, each new set has exactly one such, as its last */
};

/* Sets of `width` distinct ids each. Starts as {.width = W}. */
struct copyset_table {
    size_t width;
    size_t count;
    uint32_t *members; /* set i is members[i * width] onwards */
    bool chained;      /* new sets give each node every position about equally often */
    const struct progress *progress; /* may be NULL; copyset_extend() only tells it */
};

void copyset_table_free(struct copyset_table *table);
#define AUTO_COPYSETS __attribute__((cleanup(copyset_table_free)))

/* Adds this very set, unless the table has it in any order. */
void copyset_insert(struct copyset_table *table, const uint32_t *members);

/* Removes every set that holds `id`. */
void copyset_remove_node(struct copyset_table *table, uint32_t id);

/*
 * Adds sets until each of `nodes` shares a set with `scatter_width` others, or with as many as it
 * can without two members in one failure domain where there is a choice. Existing sets stay.
 * A node larger than the mean gets more partners in proportion. The same input gives the same sets.
 *
 * When no set meets every wish, they give way in this order: even load, even positions, partners
 * that have not met before, separate power groups, separate locations.
 */
void copyset_extend(struct copyset_table *table, const struct copyset_node *nodes,
                    size_t node_count, size_t scatter_width);

/*
 * Fills members[fixed_count] to members[width - 1] with the best partners among `nodes` for the
 * ids before them, which are among `nodes` too. False if there are too few. Inserts nothing.
 */
bool copyset_complete(const struct copyset_table *table, const struct copyset_node *nodes,
                      size_t node_count, uint32_t *members, size_t fixed_count);

/* How many leading parts two locations have in common. */
size_t copyset_shared_depth(const char *location, const char *other);

#endif
