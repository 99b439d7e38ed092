/*
 * The AIO fast path for small reads. The caller hands the read to the kernel itself, without
 * blocking, and waits with a time limit. On a fast disk, waking a drive's thread and being woken by
 * it take longer than the read. Whatever goes wrong here, the read is simply done by a thread,
 * which also finds out what the error was.
 */
#ifndef TIERFS_POOL_IO_FAST_PATH_H
#define TIERFS_POOL_IO_FAST_PATH_H

#include <libaio.h>

#include "backend/pool/io/files.h"
#include "backend/pool/io/request.h"

#define FAST_PATH_BYTES_MAX (32 * KIB)

struct fast_path {
    struct mutex lock; /* one read at a time */
    io_context_t context;
    struct io_buffer *buffer; /* its own, since a read that took too long still arrives */
    unsigned reads_seen;
    bool outstanding;
    bool quick; /* the last read was */
    bool closed;
};

void fast_path_init(struct fast_path *fast);
/* True if all of a DRIVE_READ of a shard file is done. */
bool fast_path_read(struct fast_path *fast, struct open_files *files, struct buffer_pool *buffers,
                    const struct drive_request *request);
/* Blocks until no read is outstanding. */
void fast_path_close(struct fast_path *fast);

#endif
