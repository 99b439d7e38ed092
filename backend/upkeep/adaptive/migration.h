/* Finding the stripes that do not suit their disks' group, and must migrate. Does no I/O. */
#ifndef TIERFS_UPKEEP_ADAPTIVE_MIGRATION_H
#define TIERFS_UPKEEP_ADAPTIVE_MIGRATION_H

#include "backend/upkeep/adaptive/grouping.h"

/* A stripe with shards to move into `group`, or a segment that needs a new stripe there. */
struct migration {
    uint32_t transition;
    uint32_t group;
    uint64_t stripe;
    uint64_t segment;    /* 0 if the stripe stays */
    uint64_t bytes;      /* of the segment on disk */
    uint64_t cost_bytes; /* to read and write */
    uint32_t disk;       /* where the segment can stay as a data shard, or 0 */
    bool done;           /* or given up for now */
};

struct migrations {
    struct migration *all; /* by stripe */
    size_t count;
};

void migrations_free(struct migrations *migrations);
#define AUTO_MIGRATIONS __attribute__((cleanup(migrations_free)))

/*
 * Gives each migration a transition, opening one if need be, and each transition its `left_bytes`.
 * Stripes that wait for a disk or a repair count, but are marked as done.
 */
struct migrations migrations_find(struct grouping *grouping);

/*
 * Picks segments for the next new stripe from those of `first`'s transition and group, and returns
 * how many. No two lie on one disk, so none is rewritten, and they make as few stripes as that
 * allows.
 */
size_t migrations_pick(const struct grouping *grouping, struct migration *first,
                       const struct migrations *migrations, const struct redundancy_group *group,
                       struct migration *picked[STRIPE_SHARDS_MAX]);

#endif
