/* From a segment's bytes to the codewords of its stripe. Called without the pool's lock. */
#ifndef TIERFS_POOL_READ_H
#define TIERFS_POOL_READ_H

#include "backend/pool/internal.h"

#define READ_ANY_COPY UINT32_MAX

struct read_source {
    struct stripe *stripe; /* retained by the caller */
    uint32_t slot;
    uint32_t copy;        /* the shard to try first, where shards are copies, or READ_ANY_COPY */
    uint64_t ahead_limit; /* as in codeword.h */
    bool hedged;
};

/*
 * Copies bytes of a segment that are on the disks to `data`. With `as_blocks`, position and length
 * are whole payloads, and `data` has a block for each. Adds the bytes read to `*traffic`.
 */
int read_segment(struct pool *pool, const struct read_source *source, uint64_t position, void *data,
                 size_t length, bool as_blocks, uint64_t *traffic);

#endif
