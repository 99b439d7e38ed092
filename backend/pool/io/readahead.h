/*
 * Windows of shard files, read before they are needed and kept for a while. Their blocks are not
 * checked here. The cache has a lock of its own, and never waits for a disk.
 */
#ifndef TIERFS_POOL_IO_READAHEAD_H
#define TIERFS_POOL_IO_READAHEAD_H

#include "backend/pool/io/drive.h"

struct readahead;

struct readahead *readahead_new(struct buffer_pool *buffers);
void readahead_free(struct readahead *cache);

/* A shard file, as far as it will never change. */
struct readahead_source {
    struct drive *drive;
    uint64_t file;
    uint64_t serial;
    uint64_t blocks;
    size_t window_blocks;
    unsigned windows_ahead;
};

/*
 * Gives the read that covers `count` blocks from `block`, which lie in one window, and starts those
 * of the next windows. The caller releases the I/O and the buffer, and must not change the data.
 */
struct drive_io *readahead_read(struct readahead *cache, const struct readahead_source *source,
                                uint64_t block, size_t count, struct io_buffer **buffer,
                                uint8_t **data);

/* Forgets the windows of one shard. */
void readahead_drop(struct readahead *cache, uint64_t serial);

#endif
