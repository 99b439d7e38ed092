/*
 * Counted buffers for direct I/O. An I/O that timed out keeps its buffer alive until it returns, so
 * nobody need wait for a hung disk before giving up on it. All calls are safe from any thread.
 */
#ifndef TIERFS_POOL_IO_BUFFER_POOL_H
#define TIERFS_POOL_IO_BUFFER_POOL_H

#include <stdatomic.h>

#include "backend/base/memory.h"

/*
 * A fixed supply of huge pages. A transfer from ordinary pages reaches the disk's driver as one
 * piece for each 4 KiB, and a few such transfers fill its queue; from huge pages it is one piece.
 */
struct buffer_pool;

#define BUFFER_POOL_BYTES_MIN (128 * KIB)

struct io_buffer {
    atomic_uint references;
    uint8_t *data;
    struct buffer_pool *pool; /* NULL if the data follows this struct */
    size_t units;
};

struct buffer_pool *buffer_pool_new(void);
/* It lives on until its last buffer is released. */
void buffer_pool_release(struct buffer_pool *pool);

/* Aligned, and not cleared. The caller has the one reference. */
struct io_buffer *io_buffer_new(size_t size);
/* The same, but from the pool if the size is at least its minimum, and it has not run out. */
struct io_buffer *buffer_pool_take(struct buffer_pool *pool, size_t size);
struct io_buffer *io_buffer_retain(struct io_buffer *buffer);
void io_buffer_release(struct io_buffer *buffer);
DEFINE_AUTO(io_buffer_release)

#endif
