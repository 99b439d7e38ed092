/* A drive's fields, shared by drive.c and workers.c. */
#ifndef TIERFS_POOL_IO_DRIVE_STATE_H
#define TIERFS_POOL_IO_DRIVE_STATE_H

#include "backend/pool/io/drive.h"
#include "backend/pool/io/fast_path.h"
#include "backend/pool/io/queue.h"
#include "backend/pool/io/slow.h"

struct drive {
    atomic_uint references;
    struct open_files files;
    struct fast_path fast_path;
    _Atomic int64_t timeout_ns;
    _Atomic uint64_t read_bytes;
    _Atomic uint64_t written_bytes;
    atomic_bool failed; /* set after `failure`, which then never changes */
    atomic_bool read_only;
    atomic_bool has_slow_ranges;

    struct mutex lock; /* over the rest */
    pthread_cond_t work;
    pthread_cond_t all_closed;
    struct drive_queue queue;
    unsigned workers;
    unsigned idle;  /* workers asleep that nobody has woken yet */
    unsigned woken; /* the others that are asleep */
    bool closing;
    bool closed; /* `files` is */
    struct slow_ranges slow;
    struct error failure;
    void (*on_failure)(void *context);
    void *context;
};

/* The caller has the one reference. */
struct drive_io *drive_io_new(struct drive *drive, struct drive_request request);
/* With the drive's lock held, unless no other thread knows of `io`. The first result stands. */
void drive_io_complete(struct drive_io *io, int64_t result);

/* These two are called with the drive's lock held. */
void drive_fail_locked(struct drive *drive, const char *cause);
void drive_check_for_hang(struct drive *drive);

#endif
