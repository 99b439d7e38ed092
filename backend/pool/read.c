/*
 * Reading a segment's bytes.
 *
 * Its newest blocks may still be in the writer's batches, and are copied from there. The rest are
 * mapped to a shard and a codeword, and read without the lock, through a reference to the stripe.
 * So a move may replace the stripe meanwhile: the old files stay until the read is over.
 *
 * Reads that follow each other in a segment start readahead, of 12 MiB for copies. It follows the
 * segment rather than the file, so it also serves small files that were written together.
 */
#include "backend/pool/read.h"

#include <errno.h>
#include <string.h>

#include "backend/pool/codeword.h"
#include "backend/pool/map/stripe.h"
#include "backend/pool/write/inflight.h"

/* Reads this close to the last one count as a sequence, and so many bytes of it start readahead. */
#define SEQUENCE_GAP_BYTES (128 * KIB)
#define SEQUENCE_BYTES (32 * KIB)

/* Reads as much as one window of codewords holds, and returns how much that is. */
static ssize_t read_some(struct pool *pool, const struct read_source *source, uint64_t position,
                         uint8_t *data, size_t length, bool as_blocks, uint64_t *traffic)
{
    struct stripe *stripe = source->stripe;
    uint32_t width = stripe->layout == STRIPE_FLOW ? stripe->k : 1;
    uint64_t first_block = position / POOL_BLOCK_PAYLOAD;
    uint64_t first = first_block / width;
    size_t window = codewords_window(stripe);
    uint64_t window_end = (first - first % window + window) * width * POOL_BLOCK_PAYLOAD;
    length = MIN(length, window_end - position);
    uint64_t last_block = (position + length - 1) / POOL_BLOCK_PAYLOAD;

    struct codeword_request request = {.stripe = stripe,
                                       .first = first,
                                       .count = last_block / width - first + 1,
                                       .ahead_limit = source->ahead_limit,
                                       .hedged = source->hedged,
                                       .heal = true};
    AUTO(codewords_end) struct codewords *codewords = codewords_begin(pool, &request);
    uint32_t shard = source->slot;
    if (stripe->k == 1)
        shard = source->copy == READ_ANY_COPY ? codewords_best_copy(codewords) : source->copy;
    for (uint64_t block = first_block; block <= last_block && block < first_block + width; block++)
        codewords_want(codewords, shard + block % width);
    TRY(codewords_gather(codewords));

    for (size_t done = 0, piece; done < length; done += piece) {
        uint64_t block = (position + done) / POOL_BLOCK_PAYLOAD;
        size_t within = (position + done) % POOL_BLOCK_PAYLOAD;
        const uint8_t *from = codewords_data(codewords, shard + block % width);
        piece = MIN(length - done, POOL_BLOCK_PAYLOAD - within);
        memcpy(data + (as_blocks ? (block - first_block) * BLOCK_BYTES : done),
               from + (block / width - first) * BLOCK_BYTES + within, piece);
    }
    if (traffic) {
        struct scrub_result result = {0};
        codewords_account(codewords, &result);
        *traffic += result.checked_bytes;
    }
    return length;
}

int read_segment(struct pool *pool, const struct read_source *source, uint64_t position, void *data,
                 size_t length, bool as_blocks, uint64_t *traffic)
{
    for (size_t done = 0; done < length;) {
        uint8_t *to = (uint8_t *)data + (as_blocks ? blocks_holding(done) * BLOCK_BYTES : done);
        ssize_t count =
            read_some(pool, source, position + done, to, length - done, as_blocks, traffic);
        if (count < 0)
            return (int)count;
        done += count;
    }
    return 0;
}

static bool in_sequence(struct segment *segment, uint64_t position, size_t length)
{
    /* Requests overtake each other, so one may also start well before the last one's end. */
    uint64_t gap = SEQUENCE_GAP_BYTES + 8 * length;
    bool near =
        position + gap >= segment->last_read_end && position <= segment->last_read_end + gap;
    segment->run_bytes = near ? MIN(segment->run_bytes + length, UINT32_MAX) : 0;
    segment->last_read_end = position + length;
    return segment->run_bytes >= SEQUENCE_BYTES;
}

static int read_at(struct pool *pool, struct pool_address address, void *data, size_t length,
                   bool ahead)
{
    LOCKED(&pool->lock);
    struct segment *segment = map_get(&pool->map.segments, address.segment);
    if (!segment)
        return -ESTALE;
    if (address.position > segment->length || length > segment->length - address.position)
        return -EIO;
    uint64_t written_blocks = inflight_first_block(segment);
    uint64_t written = written_blocks * POOL_BLOCK_PAYLOAD;
    if (address.position + length > written)
        inflight_copy(segment, address.position, data, length);
    if (address.position >= written)
        return 0;
    length = MIN(length, written - address.position);
    struct read_source source = {
        .stripe = stripe_retain(segment->stripe),
        .slot = segment->slot,
        .copy = READ_ANY_COPY,
        .ahead_limit = ahead && in_sequence(segment, address.position, length) ? written_blocks : 0,
        .hedged = true};
    if (source.ahead_limit && source.stripe->k > 1)
        source.ahead_limit = UINT64_MAX;
    int result;
    UNLOCKED(&pool->lock,
             result = read_segment(pool, &source, address.position, data, length, false, NULL));
    stripe_release(&pool->map, source.stripe);
    return result;
}

int pool_read(struct pool *pool, struct pool_address address, void *data, size_t length)
{
    return read_at(pool, address, data, length, true);
}

int pool_read_alone(struct pool *pool, struct pool_address address, void *data, size_t length)
{
    return read_at(pool, address, data, length, false);
}
