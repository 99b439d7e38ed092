/*
 * Moving segments into a stripe of another shape.
 *
 * It goes as a move does: claim the old stripes, build and verify the new shards without the lock,
 * check that nothing has changed, and switch the segments over. Addresses within a segment stay, so
 * no extent changes. In the block layout a data shard is the segment itself, so a copy that is
 * already on the right disk is kept, and only the parity is written.
 */
#include <errno.h>
#include <string.h>

#include "backend/pool/build.h"
#include "backend/pool/codeword.h"
#include "backend/pool/erasure.h"
#include "backend/pool/map/segment.h"
#include "backend/pool/map/shard.h"
#include "backend/pool/map/stripe.h"
#include "backend/pool/read.h"

struct conversion {
    struct pool *pool;
    const struct encoding *encoding;
    struct error *error;
    struct build *build;
    struct stripe *stripe;
    uint32_t source_count;
    struct read_source sources[STRIPE_SHARDS_MAX];
    uint64_t source_blocks[STRIPE_SHARDS_MAX];
    uint64_t codewords;
};

static int check_shape(const struct encoding *encoding, struct error *error)
{
    if (encoding->k < 1 || encoding->n < encoding->k || encoding->n > STRIPE_SHARDS_MAX ||
        (encoding->layout == STRIPE_FLOW && encoding->k == 1))
        return error_set(error, -EINVAL, "no stripe has %u of %u shards", encoding->k, encoding->n);
    for (uint32_t i = 0; i < encoding->n; i++)
        for (uint32_t other = 0; other < i; other++)
            if (encoding->disks[i] == encoding->disks[other] ||
                (encoding->layout == STRIPE_BLOCK && i < encoding->k &&
                 encoding->segments[i] == encoding->segments[other]))
                return error_set(error, -EINVAL, "a stripe cannot use a disk or a segment twice");
    return 0;
}

static int claim_sources(struct conversion *conversion)
{
    ASSERT_LOCKED(&conversion->pool->lock);
    const struct encoding *encoding = conversion->encoding;
    uint32_t count = encoding->layout == STRIPE_FLOW ? 1 : encoding->k;
    for (uint32_t i = 0; i < count; i++) {
        struct segment *segment = map_get(&conversion->pool->map.segments, encoding->segments[i]);
        if (!segment)
            return error_set(conversion->error, -ESTALE, "a segment is gone");
        if (segment->unsettled || segment->stripe->busy)
            return error_set(conversion->error, -EBUSY, "a segment is being written or moved");
        conversion->sources[i] = (struct read_source){
            .stripe = segment->stripe, .slot = segment->slot, .copy = READ_ANY_COPY};
        conversion->source_blocks[i] = blocks_holding(segment->length);
        conversion->codewords = MAX(conversion->codewords, conversion->source_blocks[i]);
    }
    if (encoding->layout == STRIPE_FLOW)
        conversion->codewords = (conversion->codewords + encoding->k - 1) / encoding->k;
    conversion->source_count = count;
    for (uint32_t i = 0; i < count; i++)
        stripe_retain(conversion->sources[i].stripe)->busy = true;
    return 0;
}

/* The index in `source`'s stripe of a good file on `disk` that holds the whole segment, or -1. */
static int whole_copy_on(const struct read_source *source, uint32_t disk)
{
    const struct stripe *stripe = source->stripe;
    for (uint32_t i = 0; stripe->layout == STRIPE_BLOCK && i < stripe->n; i++)
        if ((stripe->k == 1 || i == source->slot) && shard_available(stripe->shards[i]) &&
            stripe->shards[i]->disk->info.id == disk)
            return (int)i;
    return -1;
}

/* Drops the lock. */
static int plan_shard(struct conversion *conversion, uint32_t index)
{
    ASSERT_LOCKED(&conversion->pool->lock);
    const struct encoding *encoding = conversion->encoding;
    struct shard **shard = &conversion->stripe->shards[index];
    uint32_t disk = encoding->disks[index];
    REQUIRE(encoding->k > 0);
    if (encoding->layout == STRIPE_FLOW || (index >= encoding->k && encoding->k > 1)) {
        uint64_t blocks = conversion->codewords;
        if (index < encoding->k)
            blocks = (conversion->source_blocks[0] + encoding->k - 1 - index) / encoding->k;
        return build_add(conversion->build, index, disk, pool_map_new_id(&conversion->pool->map),
                         blocks, shard);
    }
    uint32_t slot = index % encoding->k;
    struct read_source *source = &conversion->sources[slot];
    int copy = whole_copy_on(source, disk);
    /* A file is kept only if it is the one that gets read, and so checked, on the way. */
    if (copy < 0 || source->copy != READ_ANY_COPY)
        return build_add(conversion->build, index, disk, encoding->segments[slot],
                         conversion->source_blocks[slot], shard);
    source->copy = copy;
    *shard = source->stripe->shards[copy];
    (*shard)->references++;
    return 0;
}

static int read_blocks(struct conversion *conversion, uint32_t slot, uint64_t first, size_t count,
                       uint8_t *blocks, uint64_t *traffic)
{
    uint64_t total = conversion->source_blocks[slot];
    size_t present = first < total ? MIN(count, total - first) : 0;
    memset(blocks + present * BLOCK_BYTES, 0, (count - present) * BLOCK_BYTES);
    if (read_segment(conversion->pool, &conversion->sources[slot], first * POOL_BLOCK_PAYLOAD,
                     blocks, present * POOL_BLOCK_PAYLOAD, true, traffic) < 0)
        return error_set(conversion->error, -EIO, "too few good shards of segment %llu are left",
                         (unsigned long long)conversion->encoding->segments[slot]);
    return 0;
}

static int fill_data(struct conversion *conversion, const struct erasure_shard *shards,
                     uint64_t first, size_t count, uint64_t *traffic)
{
    uint32_t k = conversion->encoding->k;
    if (conversion->encoding->layout == STRIPE_BLOCK) {
        for (uint32_t i = 0; i < k; i++)
            TRY(read_blocks(conversion, i, first, count, shards[i].data, traffic));
        return 0;
    }
    AUTO(free) uint8_t *blocks = memory_aligned(count * k * BLOCK_BYTES);
    TRY(read_blocks(conversion, 0, first * k, count * k, blocks, traffic));
    for (size_t block = 0; block < count * k; block++)
        memcpy(shards[block % k].data + block / k * BLOCK_BYTES, blocks + block * BLOCK_BYTES,
               BLOCK_BYTES);
    return 0;
}

static int encode_step(struct conversion *conversion, uint64_t first, size_t count)
{
    const struct stripe *stripe = conversion->stripe;
    size_t bytes = count * BLOCK_BYTES;
    AUTO(io_buffer_release)
    struct io_buffer *buffer = buffer_pool_take(conversion->pool->buffers, stripe->n * bytes);
    struct erasure_shard shards[STRIPE_SHARDS_MAX] = {0};
    for (uint32_t i = 0; i < stripe->n; i++)
        shards[i] = (struct erasure_shard){i, buffer->data + i * bytes};
    uint64_t traffic = 0;
    TRY(fill_data(conversion, shards, first, count, &traffic));
    /* The code works byte by byte, so the trailers can take part and be replaced afterwards. */
    erasure_solve(stripe->k, stripe->n, shards, shards + stripe->k, stripe->n - stripe->k, bytes);
    for (uint32_t i = 0; i < stripe->n; i++) {
        if (!build_has(conversion->build, i))
            continue;
        uint32_t salt = block_salt(conversion->pool->id, stripe->shards[i]->file);
        block_checksum(shards[i].data, count, salt, first);
        TRY(build_write(conversion->build, i, buffer, shards[i].data, first, count));
    }
    return build_step(conversion->build, traffic);
}

static int encode_all(struct conversion *conversion)
{
    REQUIRE(conversion->stripe->n > 0);
    size_t step =
        MIN(codewords_window(conversion->stripe), 32 * STEP_BLOCKS / conversion->stripe->n);
    for (uint64_t first = 0; first < conversion->codewords; first += step)
        TRY(encode_step(conversion, first, MIN(step, conversion->codewords - first)));
    return build_verify(conversion->build);
}

static int check_unchanged(struct conversion *conversion)
{
    ASSERT_LOCKED(&conversion->pool->lock);
    const struct stripe *stripe = conversion->stripe;
    for (uint32_t i = 0; i < stripe->n; i++) {
        const struct shard *shard = stripe->shards[i];
        if (!disk_drive(shard->disk) || !shard->disk->member ||
            (!shard_available(shard) && !build_has(conversion->build, i)))
            return error_set(conversion->error, -ENODEV, "%s failed during an encoding",
                             shard->disk->info.path);
    }
    for (uint32_t i = 0; i < conversion->source_count; i++)
        if (!map_get(&conversion->pool->map.segments, conversion->encoding->segments[i]))
            return error_set(conversion->error, -ESTALE, "a segment is gone");
    return build_check_disks(conversion->build);
}

/* Drops the lock. */
static int convert(struct conversion *conversion)
{
    ASSERT_LOCKED(&conversion->pool->lock);
    struct pool *pool = conversion->pool;
    for (uint32_t i = 0; i < conversion->stripe->n; i++)
        TRY(plan_shard(conversion, i));
    int result;
    UNLOCKED(&pool->lock, result = encode_all(conversion));
    TRY(result);
    TRY(check_unchanged(conversion));
    stripe_install(&pool->map, stripe_retain(conversion->stripe));
    for (uint32_t i = 0; i < conversion->source_count; i++)
        segment_place(&pool->map, map_get(&pool->map.segments, conversion->encoding->segments[i]),
                      conversion->stripe, i);
    pool->map.commit_needed = COMMIT_MAJOR;
    pool_notify(pool);
    return 0;
}

int pool_encode(struct pool *pool, const struct encoding *encoding,
                const struct throttle_hook *throttle, struct error *error)
{
    if (pool->read_only)
        return error_set(error, -EROFS, "the pool is read-only");
    TRY(check_shape(encoding, error));
    AUTO(free) struct conversion *conversion = NEW(struct conversion);
    conversion->pool = pool;
    conversion->encoding = encoding;
    conversion->error = error;
    LOCKED(&pool->lock);
    TRY(claim_sources(conversion));
    conversion->build = build_begin(pool, throttle, error);
    conversion->stripe =
        stripe_new(pool_map_new_id(&pool->map), encoding->layout, encoding->k, encoding->n);
    int result = convert(conversion);
    build_end(conversion->build, result == 0);
    stripe_release(&pool->map, conversion->stripe);
    for (uint32_t i = 0; i < conversion->source_count; i++) {
        conversion->sources[i].stripe->busy = false;
        stripe_release(&pool->map, conversion->sources[i].stripe);
    }
    return result;
}
