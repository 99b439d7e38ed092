/* What a drive can be asked to do. */
#ifndef TIERFS_POOL_IO_REQUEST_H
#define TIERFS_POOL_IO_REQUEST_H

#include "backend/pool/io/buffer_pool.h"
#include "backend/pool/io/names.h"

enum drive_op {
    DRIVE_READ,     /* gives the bytes read, and zeroes the rest */
    DRIVE_PREFETCH, /* has the kernel start to read a range into its cache */
    DRIVE_WRITE,    /* to a file that exists */
    DRIVE_SYNC,     /* after the file's earlier writes; covers its name too */
    DRIVE_ALLOCATE, /* creates the file if need be and sets `length` bytes aside */
    DRIVE_TRUNCATE,
    DRIVE_UNLINK,  /* yields to other I/O */
    DRIVE_REFRESH, /* forgets what is cached of the file, and gives its size */
    DRIVE_CALL,    /* runs `call`, for anything else that could wait on the disk */
};

struct drive_request {
    enum drive_op kind;
    uint64_t file;
    uint64_t offset;
    uint64_t length;
    struct io_buffer *buffer; /* retained until the I/O has returned */
    uint8_t *data;            /* in the buffer */
    /* For a write that has no one offset: where in the file each block goes. In the buffer. */
    const uint32_t *block_numbers;
    /* A drive's first call opens `*folder`. All the other memory of a call must be in the buffer.
     */
    int (*call)(int *folder, void *data);
};

static inline bool drive_op_only_reads(enum drive_op kind)
{
    return kind == DRIVE_READ || kind == DRIVE_PREFETCH;
}

/* Whether it changes a file's size or existence. */
static inline bool drive_op_reshapes(enum drive_op kind)
{
    return kind == DRIVE_ALLOCATE || kind == DRIVE_TRUNCATE || kind == DRIVE_UNLINK;
}

#endif
