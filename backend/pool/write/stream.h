/* The open segments that take appends. All of it is called with the pool's lock held. */
#ifndef TIERFS_POOL_WRITE_STREAM_H
#define TIERFS_POOL_WRITE_STREAM_H

#include "backend/pool/internal.h"

/* What can be appended without a new segment. */
uint64_t stream_room(const struct stream *stream);

/* Leaves the lock. Seals the segments that have lost a disk, as far as others can replace them. */
void stream_renew(struct pool *pool, enum pool_stream which);

/* Seals every segment that no reservation counts on. */
void stream_seal(struct pool *pool, enum pool_stream which);

#endif
