/*
 * Rebuilding a stripe's shards, where they are or on other disks.
 *
 * A stripe never changes, so a move makes a second one, which shares the shards that stay, and
 * builds the others without the lock. Only then does it check that the first is still in the map
 * and that the disks still take data, and swap the two. Up to that moment any failure leaves things
 * as they were.
 */
#include <errno.h>
#include <string.h>

#include "backend/pool/build.h"
#include "backend/pool/codeword.h"
#include "backend/pool/map/stripe.h"

static uint32_t disk_of(const struct shard *shard)
{
    return shard->disk ? shard->disk->info.id : 0;
}

static int check_distinct(const struct stripe *stripe, const uint32_t *disks, struct error *error)
{
    for (uint32_t i = 0; i < stripe->n; i++)
        for (uint32_t other = 0; disks[i] && other < stripe->n; other++)
            if (other != i && disks[i] == (disks[other] ?: disk_of(stripe->shards[other])))
                return error_set(error, -EINVAL, "two shards of a stripe would share disk %u",
                                 disks[i]);
    return 0;
}

/* Drops the lock. Gives `moved` its shards, and returns how many must be built. */
static int plan(struct stripe *stripe, const uint32_t *disks, struct stripe *moved,
                struct build *build)
{
    int count = 0;
    for (uint32_t i = 0; i < stripe->n; i++) {
        struct shard *shard = stripe->shards[i];
        if (!disks[i] || (disks[i] == disk_of(shard) && !shard->stale)) {
            shard->references++;
            moved->shards[i] = shard;
            continue;
        }
        TRY(build_add(build, i, disks[i], shard->file, shard->blocks, &moved->shards[i]));
        count++;
    }
    return count;
}

static int copy_step(struct pool *pool, const struct codeword_request *request, struct build *build,
                     struct error *error)
{
    const struct stripe *stripe = request->stripe;
    AUTO(codewords_end) struct codewords *codewords = codewords_begin(pool, request);
    uint32_t copy = codewords_best_copy(codewords);
    for (uint32_t i = 0; i < stripe->n; i++)
        if (build_has(build, i))
            codewords_want(codewords, stripe->k == 1 ? copy : i);
    if (codewords_gather(codewords) < 0)
        return error_set(error, -EIO, "too few good shards of stripe %llu are left",
                         (unsigned long long)stripe->id);
    for (uint32_t i = 0; i < stripe->n; i++) {
        uint32_t from = stripe->k == 1 ? copy : i;
        TRY(build_write(build, i, codewords_buffer(codewords, from),
                        codewords_data(codewords, from), request->first, request->count));
    }
    struct scrub_result result = {0};
    codewords_account(codewords, &result);
    return build_step(build, result.checked_bytes);
}

static int copy_all(struct pool *pool, struct stripe *stripe, uint64_t total, struct build *build,
                    struct error *error)
{
    struct codeword_request request = {.stripe = stripe, .heal = true};
    for (; request.first < total; request.first += request.count) {
        request.count = MIN(codewords_window(stripe), total - request.first);
        TRY(copy_step(pool, &request, build, error));
    }
    return build_verify(build);
}

/* A disk may have been removed while its shard was being built. */
static bool all_members(const struct stripe *stripe)
{
    for (uint32_t i = 0; i < stripe->n; i++)
        if (stripe->shards[i]->disk && !stripe->shards[i]->disk->member)
            return false;
    return true;
}

int move_stripe(struct pool *pool, struct stripe *stripe, const uint32_t *disks,
                const struct throttle_hook *throttle, struct error *error)
{
    ASSERT_LOCKED(&pool->lock);
    TRY(check_distinct(stripe, disks, error));
    stripe_retain(stripe)->busy = true;
    struct stripe *moved = stripe_new(stripe->id, stripe->layout, stripe->k, stripe->n);
    struct build *build = build_begin(pool, throttle, error);
    uint64_t total = stripe_codewords(stripe);
    int result = plan(stripe, disks, moved, build);
    if (result > 0)
        UNLOCKED(&pool->lock, result = copy_all(pool, stripe, total, build, error));
    if (result == 0 && (map_get(&pool->map.stripes, stripe->id) != stripe || !all_members(moved)))
        result = error_set(error, -ESTALE, "the stripe changed while it was being moved");
    if (result == 0)
        result = build_check_disks(build);
    build_end(build, result == 0);
    if (result == 0 && memcmp(moved->shards, stripe->shards, stripe->n * sizeof(void *)) != 0) {
        stripe_install(&pool->map, TAKE(moved));
        pool_notify(pool);
    }
    stripe->busy = false;
    stripe_release(&pool->map, moved);
    stripe_release(&pool->map, stripe);
    return result;
}

int pool_move(struct pool *pool, uint64_t id, const uint32_t *disks,
              const struct throttle_hook *throttle, struct error *error)
{
    if (pool->read_only)
        return error_set(error, -EROFS, "the pool is read-only");
    LOCKED(&pool->lock);
    struct stripe *stripe = map_get(&pool->map.stripes, id);
    if (!stripe)
        return error_set(error, -ESTALE, "the stripe is gone");
    if (stripe->busy || !stripe_settled(stripe))
        return error_set(error, -EBUSY, "the stripe is being written or moved");
    return move_stripe(pool, stripe, disks, throttle, error);
}
