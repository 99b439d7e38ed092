/* Writing new shard files and verifying them, for moves and encodings (invariant 9). */
#ifndef TIERFS_POOL_BUILD_H
#define TIERFS_POOL_BUILD_H

#include "backend/pool/internal.h"

struct build;

/* These four are called with the pool's lock held. */

struct build *build_begin(struct pool *pool, const struct throttle_hook *throttle,
                          struct error *error);
/*
 * Drops the lock. Adds a file to be written as shard `index`, and gives a reference to its shard.
 * If the disk has that file already, it is rewritten in place, with the same bytes.
 */
int build_add(struct build *build, uint32_t index, uint32_t disk, uint64_t file, uint64_t blocks,
              struct shard **shard);
/* -ENODEV if a disk that was written to has since failed or ceased to take data. */
int build_check_disks(struct build *build);
/* With `success`, the shards are stale no more. */
void build_end(struct build *build, bool success);

/* These are called without it. */

bool build_has(const struct build *build, uint32_t index);
/* Starts writing checksummed blocks, as far as the shard reaches. They come in order. */
int build_write(struct build *build, uint32_t index, struct io_buffer *buffer, uint8_t *blocks,
                uint64_t first, size_t count);
/* Reports what was read, and written since the last call, to the throttle. */
int build_step(struct build *build, uint64_t read_bytes);
/* Makes every file durable, then reads it back and compares. */
int build_verify(struct build *build);

/* pool_move(), for a stripe that may still be unsettled. With the lock held; drops it. */
int move_stripe(struct pool *pool, struct stripe *stripe, const uint32_t *disks,
                const struct throttle_hook *throttle, struct error *error);

#endif
