/*
 * A short cut for small reads. The caller hands the read to the kernel itself, without blocking,
 * and waits with a time limit. On a fast disk, waking a drive's thread and being woken by it take
 * longer than the read. Whatever goes wrong here, the read is simply done as a job.
 */
#ifndef TIERFS_POOL_IO_FAST_PATH_H
#define TIERFS_POOL_IO_FAST_PATH_H

#include <linux/aio_abi.h>

#include "backend/pool/io/drive.h"

struct folder;

#define EXPRESS_BYTES_MAX (32 * KIB)

struct express {
    struct mutex lock; /* one read at a time */
    aio_context_t context;
    struct io_buffer *buffer; /* its own, since a read that took too long still lands */
    unsigned chances;
    bool outstanding;
    bool quick; /* the last read was */
    bool closed;
};

void express_init(struct express *express);
/* True if all of a DRIVE_READ of a shard file is done. */
bool express_read(struct express *express, struct folder *folder, struct buffer_pool *stock,
                  const struct drive_request *order);
/* Blocks until no read is outstanding. */
void express_close(struct express *express);

#endif
