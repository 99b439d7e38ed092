/* Looking at stripes, checking them and moving them. The rules of pool.h hold here too. */
#ifndef TIERFS_POOL_STRIPES_H
#define TIERFS_POOL_STRIPES_H

#include "backend/pool/pool.h"
#include "backend/pool/space/placement.h"

/* Ids in rising order. The caller frees the array. */
uint64_t *pool_segment_ids(struct pool *pool, size_t *count);
uint64_t *pool_stripe_ids(struct pool *pool, size_t *count);
/*
 * The segments that lost a copy before a commit, when no other disk had room for it, and that lack
 * it still. In no order; NULL if there is none.
 */
uint64_t *pool_short_segments(struct pool *pool, size_t *count);
/* -ESTALE if it is gone. */
int pool_segment_info(struct pool *pool, uint64_t id, struct segment_info *info);
int pool_stripe_info(struct pool *pool, uint64_t id, struct stripe_info *info);

/* Told of the I/O of each step of long work, with no lock held. It may sleep, or fail to cancel. */
struct throttle_hook {
    int (*step)(void *context, uint64_t read_bytes, uint64_t written_bytes);
    void *context;
};

struct scrub_result {
    uint64_t checked_bytes;
    uint64_t bad_blocks;
    uint64_t healed_blocks;
    uint64_t lost_codewords; /* too few good shards are online for these */
    uint64_t skipped_shards; /* that are in use, but whose disks were away */
};

/*
 * Waits. Reads every block of every available shard from the disks, and with `heal` rewrites the
 * bad ones. A shard that cannot be healed becomes stale. Of a stripe that is not settled, it
 * checks the durable part. `throttle` may be NULL, here and below.
 */
int pool_scrub(struct pool *pool, uint64_t stripe, bool heal, const struct throttle_hook *throttle,
               struct scrub_result *result);

/* The same, but it reads the others only to heal the shards that are unverified. */
int pool_scrub_unverified(struct pool *pool, uint64_t stripe, bool heal,
                          const struct throttle_hook *throttle, struct scrub_result *result);

/*
 * Waits. Fills the free places from a copyset that holds the kept disks, which it draws if there
 * is none. New disks are online, active, and have room. -ENOSPC if there are too few.
 */
int pool_place(struct pool *pool, struct placement *placement);

/*
 * Waits. Puts shard i on disks[i], building each one that is stale or on another disk; 0 leaves a
 * shard as it is. Each is read back before the stripe names it, and the old file is deleted after
 * the next commit (invariant 9).
 * -EIO if some block cannot be had, -ENOSPC, -EBUSY if the stripe is not settled or is being moved,
 * -ENODEV if a target fails or is not active, -ESTALE if the stripe is gone. On any error nothing
 * has changed.
 */
int pool_move(struct pool *pool, uint64_t stripe, const uint32_t *disks,
              const struct throttle_hook *throttle, struct error *error);

struct encoding {
    enum stripe_layout layout;
    uint32_t k;
    uint32_t n;
    const uint64_t *segments; /* k for the block layout, one for flow */
    const uint32_t *disks;    /* n */
};

/*
 * Waits. Moves settled segments from their stripes into a new one, as safely as pool_move(). In
 * the block layout, a segment that already lies whole on its disk is not written again.
 */
int pool_encode(struct pool *pool, const struct encoding *encoding,
                const struct throttle_hook *throttle, struct error *error);

/* Reclassifies a sealed segment without moving it. */
void pool_set_stream(struct pool *pool, uint64_t segment, enum pool_stream stream);

#endif
