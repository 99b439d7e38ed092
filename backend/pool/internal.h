/*
 * The parts of a pool, from the bottom up. Each includes and calls only those before it.
 *
 *     io/        drives: the threads that do a disk's I/O, with a time limit
 *     disk/      the set of disks, their labels, and finding them
 *     map/       segments, stripes and shards
 *     space/     free space, reserves, copysets and placement
 *     history/   epochs, and what the labels vouch for
 *     write/     streams, and the writes in flight
 *
 * The files of this folder tie them together: the public calls, reading, moving and the commit.
 *
 * One lock covers all the parts but io/. Once the pool is open, it is never held across a wait for
 * a disk. A function whose comment says "drops the lock" lets go of it meanwhile, so whatever the
 * caller has not retained may have changed or gone when it returns.
 */
#ifndef TIERFS_POOL_INTERNAL_H
#define TIERFS_POOL_INTERNAL_H

#include "backend/pool/history/history.h"
#include "backend/pool/pool_state.h"
#include "backend/pool/write/writer.h"

struct pool {
    /* These never change once it is open, and need no lock. */
    uint8_t id[POOL_ID_BYTES];
    struct settings *settings;
    bool read_only;
    struct buffer_pool *buffers;
    struct readahead *readahead;

    struct mutex lock;
    struct disk_set disks;
    struct pool_map map;
    struct allocator allocator;
    struct history history;
    struct pool_writer writer;

    bool fresh; /* made by pool_create(), and not yet labelled */
    bool loaded;
    pool_mirror_reader *read_mirror;

    struct pool_counters stored_counters;
    uint64_t prepared_write;        /* the last write that the prepared commit waits for */
    enum commit_kind prepared_kind; /* major from the first such round until a commit finishes */
};

#endif
