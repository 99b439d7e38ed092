/*
 * The write path, from an append to a settled segment. It is under the pool's lock, as is all of
 * this folder.
 *
 *     open       takes appends; its newest bytes are in batches in memory
 *     sealed     takes no more; some bytes may be in flight or not yet synced
 *     settled    sealed and durable: the writer lets go, and it can be moved or deleted
 */
#ifndef TIERFS_POOL_WRITE_WRITER_H
#define TIERFS_POOL_WRITE_WRITER_H

#include "backend/pool/space/allocator.h"

TAILQ_HEAD(segment_list, segment);

struct stream {
    struct segment_list segments; /* open; the first takes appends */
    uint64_t reserved_bytes;
    uint64_t topology; /* when its segments were last found fit for appends */
    bool filling;      /* a thread has dropped the lock to open a segment */
};

struct pool_writer {
    struct mutex *lock; /* the pool's */
    struct disk_set *disks;
    struct pool_map *map;
    struct allocator *allocator;
    struct buffer_pool *buffers;

    struct stream streams[POOL_STREAM_COUNT];
    pthread_cond_t stream_filled;
    struct segment_list unsettled;
    struct map short_segments; /* ids for pool_short_segments(), which drops the outdated */

    TAILQ_HEAD(, inflight_write) writes; /* the oldest first */
    uint64_t last_write;                 /* the number of the newest */
    uint64_t inflight_bytes;
    uint64_t kept_bytes; /* of batches that have been written but not synced */
};

/* Only the committing thread settles segments, so one that it is at stays in the list. */
#define EACH_UNSETTLED(segment, writer)                                                            \
    for (struct segment * (segment) = TAILQ_FIRST(&(writer)->unsettled); (segment);                \
         (segment) = TAILQ_NEXT(segment, unsettled->in_writer))

/* Called without the lock. */
void writer_init(struct pool_writer *writer, struct allocator *allocator,
                 struct buffer_pool *buffers);
/* Drops the lock to wait for the writes in flight. What was not committed is lost. */
void writer_free(struct pool_writer *writer);

/* A write that a failed drive has not synced may be lost, whatever a later sync says. */
void writer_distrust(struct pool_writer *writer, const struct disk *disk);

#endif
