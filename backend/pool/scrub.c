/* Checking every block of a stripe. */
#include <errno.h>

#include "backend/pool/codeword.h"
#include "backend/pool/map/shard.h"
#include "backend/pool/map/stripe.h"

struct check {
    struct codeword_request request;
    bool only_unverified;
    const struct throttle_hook *throttle;
    enum shard_verdict verdicts[STRIPE_SHARDS_MAX]; /* of each shard, the worst so far */
};

static bool is_checked(const struct check *check, const struct shard *shard)
{
    return shard_available(shard) && (shard->unverified || !check->only_unverified);
}

/* Drops the lock. So that the disks are read, not a cache or a file that has lost its name. */
static void forget_cached(struct pool *pool, const struct check *check)
{
    ASSERT_LOCKED(&pool->lock);
    const struct stripe *stripe = check->request.stripe;
    for (uint32_t i = 0; i < stripe->n; i++) {
        struct shard *shard = stripe->shards[i];
        if (!is_checked(check, shard))
            continue;
        struct drive_request request = {.kind = DRIVE_REFRESH, .file = shard->file};
        struct drive_io *io = drive_submit(shard->disk->drive, request);
        /* If the file is gone or unreadable, the reads that follow find that out. */
        UNLOCKED(&pool->lock, drive_io_finish(&io));
    }
}

static int check_step(struct pool *pool, struct check *check, struct scrub_result *result)
{
    const struct stripe *stripe = check->request.stripe;
    const struct throttle_hook *throttle = check->throttle;
    AUTO(codewords_end) struct codewords *codewords = codewords_begin(pool, &check->request);
    for (uint32_t i = 0; i < stripe->n; i++) {
        mutex_lock(&pool->lock);
        bool checked = is_checked(check, stripe->shards[i]);
        mutex_unlock(&pool->lock);
        if (checked)
            codewords_want(codewords, i);
    }
    (void)codewords_gather(codewords); /* Codewords that cannot be had are counted below. */
    for (uint32_t i = 0; i < stripe->n; i++)
        check->verdicts[i] = MAX(check->verdicts[i], codewords_verdict(codewords, i));
    struct scrub_result before = *result;
    codewords_account(codewords, result);
    if (!throttle)
        return 0;
    return throttle->step(throttle->context, result->checked_bytes - before.checked_bytes,
                          (result->healed_blocks - before.healed_blocks) * BLOCK_BYTES);
}

/* Once every codeword of the stripe has been read. */
static void conclude(struct pool *pool, const struct stripe *stripe,
                     const enum shard_verdict *verdicts, struct scrub_result *result)
{
    ASSERT_LOCKED(&pool->lock);
    for (uint32_t i = 0; i < stripe->n; i++) {
        struct shard *shard = stripe->shards[i];
        if (verdicts[i] == SHARD_UNREAD) {
            result->skipped_shards += !shard->stale && shard->disk->info.traits.role != DISK_FAILED;
        } else if (shard->unverified && verdicts[i] == SHARD_BAD) {
            shard_set_stale(&pool->map, shard, true);
        } else if (shard->unverified) {
            shard_clear_unverified(shard);
            if (shard->disk->info.unverified_shards == 0)
                pool_notify(pool); /* for its label */
        }
    }
}

static uint64_t durable_codewords(const struct stripe *stripe)
{
    if (stripe_settled(stripe))
        return stripe_codewords(stripe);
    return blocks_holding(stripe->segments[0]->unsettled->durable_length);
}

/* Drops the lock. */
static int check_range(struct pool *pool, struct check *check, uint64_t end,
                       struct scrub_result *result)
{
    ASSERT_LOCKED(&pool->lock);
    struct codeword_request *request = &check->request;
    bool whole = request->first == 0 && end == durable_codewords(request->stripe);
    stripe_retain(request->stripe);
    forget_cached(pool, check);
    int outcome = 0;
    for (; request->first < end && outcome == 0; request->first += request->count) {
        request->count = MIN(codewords_window(request->stripe), end - request->first);
        UNLOCKED(&pool->lock, outcome = check_step(pool, check, result));
    }
    if (whole && outcome == 0)
        conclude(pool, request->stripe, check->verdicts, result);
    stripe_release(&pool->map, request->stripe);
    return outcome;
}

static int check_stripe(struct pool *pool, uint64_t id, struct check *check,
                        struct scrub_result *result)
{
    *result = (struct scrub_result){0};
    LOCKED(&pool->lock);
    check->request.stripe = map_get(&pool->map.stripes, id);
    if (!check->request.stripe)
        return -ESTALE;
    return check_range(pool, check, durable_codewords(check->request.stripe), result);
}

int pool_scrub(struct pool *pool, uint64_t id, bool heal, const struct throttle_hook *throttle,
               struct scrub_result *result)
{
    return check_stripe(pool, id, &(struct check){.request.heal = heal, .throttle = throttle},
                        result);
}

int pool_scrub_unverified(struct pool *pool, uint64_t id, bool heal,
                          const struct throttle_hook *throttle, struct scrub_result *result)
{
    struct check check = {.request.heal = heal, .only_unverified = true, .throttle = throttle};
    return check_stripe(pool, id, &check, result);
}

int pool_verify(struct pool *pool, struct pool_address address, size_t length)
{
    LOCKED(&pool->lock);
    struct segment *segment = map_get(&pool->map.segments, address.segment);
    if (!segment)
        return -ESTALE;
    struct stripe *stripe = segment->stripe;
    uint32_t width = stripe->layout == STRIPE_FLOW ? stripe->k : 1;
    uint64_t end = (blocks_holding(address.position + length) + width - 1) / width;
    if (end > durable_codewords(stripe))
        return -EIO;
    struct codeword_request request = {
        .stripe = stripe, .first = address.position / POOL_BLOCK_PAYLOAD / width, .heal = true};
    struct scrub_result result = {0};
    TRY(check_range(pool, &(struct check){.request = request}, end, &result));
    return result.lost_codewords || result.bad_blocks > result.healed_blocks ? -EIO : 0;
}
