/* Inside backend/upkeep: finding the stripes that do not suit their disks' group. Does no I/O. */
#ifndef TIERFS_UPKEEP_MISFIT_H
#define TIERFS_UPKEEP_MISFIT_H

#include "backend/upkeep/lineup.h"

/* A stripe with shards to move into `group`, or a segment that needs a new stripe there. */
struct misfit {
    uint32_t transition;
    uint32_t group;
    uint64_t stripe;
    uint64_t segment;    /* 0 if the stripe stays */
    uint64_t bytes;      /* of the segment on disk */
    uint64_t cost_bytes; /* to read and write */
    uint32_t disk;       /* where the segment can stay as a data shard, or 0 */
    bool done;           /* or given up for now */
};

struct misfits {
    struct misfit *all; /* by stripe */
    size_t count;
};

void misfits_free(struct misfits *misfits);
#define AUTO_MISFITS __attribute__((cleanup(misfits_free)))

/*
 * Gives each misfit a transition, opening one if need be, and each transition its `left_bytes`.
 * Stripes that wait for a disk or a repair count, but are marked as done.
 */
struct misfits misfits_find(struct lineup *lineup);

/*
 * Picks segments for the next new stripe from those of `first`'s transition and group, and returns
 * how many. No two lie on one disk, so none is rewritten, and they make as few stripes as that
 * allows.
 */
size_t misfits_pick(const struct lineup *lineup, struct misfit *first,
                    const struct misfits *misfits, const struct cold_group *group,
                    struct misfit *picked[STRIPE_SHARDS_MAX]);

#endif
