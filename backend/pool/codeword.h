/*
 * Reading rows of a stripe: the one path that checks, reconstructs and heals, for copies and
 * erasure codes alike. Called without the pool's lock, and with a reference to the stripe.
 */
#ifndef TIERFS_POOL_CODEWORD_H
#define TIERFS_POOL_CODEWORD_H

#include "backend/pool/internal.h"

struct rows_request {
    struct stripe *stripe;
    uint64_t first;
    size_t count; /* at most STEP_ROWS */
    /* If not 0, the rows before this may be read ahead. The request lies in one window. */
    uint64_t ahead_limit;
    bool hurried; /* ask other shards when a disk is slow */
    bool heal;
};

struct rows;

/* The rows that are read ahead at a time. */
size_t rows_window(const struct stripe *stripe);

struct rows *rows_begin(struct pool *pool, const struct rows_request *request);
void rows_end(struct rows *rows);
DEFINE_AUTO(rows_end)

/* The shard that is best to read, of a stripe whose shards are copies. */
uint32_t rows_best_copy(const struct rows *rows);

/* Marks a shard as wanted, and starts reading it. */
void rows_want(struct rows *rows, uint32_t shard);
/* Once. Gets every wanted shard, from others if need be. -EIO if some row cannot be had. */
int rows_gather(struct rows *rows);

/* A wanted shard's sealed blocks; past its end, zeros. They must not be changed. */
uint8_t *rows_data(const struct rows *rows, uint32_t shard);
struct io_buffer *rows_slab(const struct rows *rows, uint32_t shard);

enum rows_verdict {
    ROWS_SOUND, /* as it was, or now that it has been healed */
    ROWS_BAD,
    ROWS_UNREAD,
};

/* What rows_gather() learnt of a shard's own blocks. */
enum rows_verdict rows_verdict(const struct rows *rows, uint32_t shard);

/* Adds what rows_gather() met to `result`. */
void rows_account(const struct rows *rows, struct scrub_result *result);

#endif
