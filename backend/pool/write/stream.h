/* The open segments that take appends. All of it is called with the pool's lock held. */
#ifndef TIERFS_POOL_WRITE_STREAM_H
#define TIERFS_POOL_WRITE_STREAM_H

#include "backend/pool/write/writer.h"

/* What can be appended to an open segment, and to a stream without a new segment. */
uint64_t segment_room(const struct segment *segment);
uint64_t stream_room(const struct stream *stream);

/* pool_reserve(), which drops the lock, and pool_unreserve(). */
int stream_reserve(struct pool_writer *writer, enum pool_stream which, size_t length);
void stream_unreserve(struct pool_writer *writer, enum pool_stream which, size_t length);

/* Drops the lock. Seals the segments that have lost a disk, as far as others can replace them. */
void stream_renew(struct pool_writer *writer, enum pool_stream which);

/* Starts writing the rest of an open segment, and gives back the space that it has not used. */
void stream_seal_segment(struct pool_writer *writer, struct segment *segment);
/* Seals every segment that no reservation counts on. */
void stream_seal(struct pool_writer *writer, enum pool_stream which);
/* The same; and the first, if one does count on it, is sealed once the stream has other room. */
void stream_request_seal(struct pool_writer *writer, enum pool_stream which);

#endif
