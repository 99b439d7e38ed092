/* Appended bytes on their way to the disks. All of it is called with the pool's lock held. */
#ifndef TIERFS_POOL_WRITE_INFLIGHT_H
#define TIERFS_POOL_WRITE_INFLIGHT_H

#include "backend/pool/write/writer.h"

/* Blocks of a segment that are being filled, or are on their way to the disks. */
struct batch {
    struct segment *segment;
    struct io_buffer *buffer;
    uint64_t first_block;
    size_t blocks;
    size_t submitted_blocks; /* these never change again */
    unsigned writes;         /* in flight */
    TAILQ_ENTRY(batch) link;
};

/* Lengthens an open segment, within its capacity, and submits full batches. NULL appends zeros. */
void inflight_append(struct pool_writer *writer, struct segment *segment, const void *data,
                     size_t length);
/* Changes bytes that were appended, unless they have been submitted. */
bool inflight_patch(struct segment *segment, uint64_t position, const void *data, size_t length);
/* Pads the segment to a whole block, so that no block is written twice, and submits the rest. */
void inflight_flush(struct pool_writer *writer, struct segment *segment);

/* The blocks before this are on the disks, and those from it on are in memory. */
uint64_t inflight_first_block(const struct segment *segment);
/* Copies the part of a range that is in memory. */
void inflight_copy(const struct segment *segment, uint64_t position, void *data, size_t length);

/*
 * Notes the writes that have ended, and drops the lock to wait for those up to number `through`.
 * A shard whose write failed is stale afterwards. Nothing is synced.
 */
void inflight_wait(struct pool_writer *writer, uint64_t through);
/* Likewise, but waits until few enough bytes are in flight. */
void inflight_throttle(struct pool_writer *writer);
/*
 * Frees the batches that have been written. Those not yet synced are kept, up to a limit, in case
 * all their disks fail (resend.h); and whatever the limit, once they have.
 */
void inflight_trim(struct pool_writer *writer, struct segment *segment);
/* Frees the batches of a segment that has no write in flight. */
void inflight_discard(struct pool_writer *writer, struct segment *segment);

#endif
