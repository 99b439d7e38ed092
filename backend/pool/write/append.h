/* Putting chunks, with their headers, into a stream's first segment. */
#ifndef TIERFS_POOL_WRITE_APPEND_H
#define TIERFS_POOL_WRITE_APPEND_H

#include "backend/pool/write/writer.h"

/* pool_append(), with the pool's lock held. It never drops it, and cannot fail. */
size_t stream_append(struct pool_writer *writer, enum pool_stream which,
                     const struct pool_chunk *chunk, struct pool_address *address);

#endif
