/* Appended bytes on their way to the disks. All of it is called with the pool's lock held. */
#ifndef TIERFS_POOL_WRITE_INFLIGHT_H
#define TIERFS_POOL_WRITE_INFLIGHT_H

#include "backend/pool/internal.h"

/* Lengthens an open segment, within its capacity. Full batches take off. NULL appends zeros. */
void inflight_append(struct pool *pool, struct segment *segment, const void *data, size_t length);
/* Changes bytes that were put, unless they have taken off. */
bool inflight_patch(struct segment *segment, uint64_t position, const void *data, size_t length);
/* Pads the segment to a whole block, so that no block is written twice, and sends the rest off. */
void inflight_flush(struct pool *pool, struct segment *segment);

/* The rows before this are on the disks, and those from it on are in memory. */
uint64_t inflight_first_block(const struct segment *segment);
void inflight_copy(const struct segment *segment, uint64_t position, void *data, size_t length);

/* Notes the writes that have ended. Leaves the lock to wait for those up to number `through`. */
void inflight_wait(struct pool *pool, uint64_t through);
/* Likewise, but waits until few enough bytes are in the air. */
void inflight_throttle(struct pool *pool);
/*
 * Frees the batches that have been written. Those not yet synced are kept, up to a limit, in case
 * all their disks fail (resend.h); and whatever the limit, once they have.
 */
void inflight_trim(struct pool *pool, struct segment *segment);
/* Frees the batches of a segment that has none in the air. */
void inflight_discard(struct pool *pool, struct segment *segment);

#endif
