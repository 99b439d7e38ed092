/*
 * Reading the codewords of a stripe: the one path that checks, rebuilds and heals, for copies and
 * erasure codes alike. Called without the pool's lock, and with a reference to the stripe.
 */
#ifndef TIERFS_POOL_CODEWORD_H
#define TIERFS_POOL_CODEWORD_H

#include "backend/pool/internal.h"

struct codeword_request {
    struct stripe *stripe;
    uint64_t first;
    size_t count; /* at most STEP_BLOCKS */
    /* If not 0, the blocks before this may be read ahead. The request lies in one window. */
    uint64_t ahead_limit;
    bool hedged; /* ask other shards when a disk is slow */
    bool heal;
};

struct codewords;

/* The codewords that are read at a time. */
size_t codewords_window(const struct stripe *stripe);

struct codewords *codewords_begin(struct pool *pool, const struct codeword_request *request);
void codewords_end(struct codewords *read);
DEFINE_AUTO(codewords_end)

/* The shard that is best to read, of a stripe whose shards are copies. */
uint32_t codewords_best_copy(const struct codewords *read);

/* Marks a shard as wanted, and starts reading it. */
void codewords_want(struct codewords *read, uint32_t shard);
/* Once. Gets every wanted shard, from others if need be. -EIO if some block cannot be had. */
int codewords_gather(struct codewords *read);

/* A wanted shard's blocks; past its end, zeros. They last until the end, and must not change. */
uint8_t *codewords_data(const struct codewords *read, uint32_t shard);
struct io_buffer *codewords_buffer(const struct codewords *read, uint32_t shard);

enum shard_verdict {
    SHARD_SOUND, /* as it was, or now that it has been healed */
    SHARD_BAD,
    SHARD_UNREAD,
};

/* What codewords_gather() learnt of a shard's own blocks. */
enum shard_verdict codewords_verdict(const struct codewords *read, uint32_t shard);

/* Adds what codewords_gather() met to `result`. */
void codewords_account(const struct codewords *read, struct scrub_result *result);

#endif
