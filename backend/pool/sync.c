/*
 * The pool's part of COMMIT_SYNC_DATA (meta/commit.c): making the prepared bytes durable on two
 * disks before the log names them (invariant 1).
 *
 * Every shard with such bytes is synced at once. One whose write or sync failed is stale, whatever
 * a later sync says, since the kernel may have dropped the pages. Then, for each segment:
 *
 *   - With no whole copy, the bytes are written again from memory (write/resend.h).
 *   - With one, it is REPAIR_DUE. Its stream moves on to another segment, so that this one stops
 *     growing. Once all of it is durable, at the latest in the next round, it is copied.
 *   - If the stream has nowhere to move to, or the copy no room, the segment keeps one copy. While
 *     there is another disk that should have taken it, pool_short_segments() lists it.
 *
 * Each of these changes the map, so the commit needs another round.
 */
#include <errno.h>

#include "backend/base/log.h"
#include "backend/pool/build.h"
#include "backend/pool/map/holds.h"
#include "backend/pool/map/shard.h"
#include "backend/pool/map/stripe.h"
#include "backend/pool/monitor.h"
#include "backend/pool/space/place.h"
#include "backend/pool/write/inflight.h"
#include "backend/pool/write/resend.h"
#include "backend/pool/write/stream.h"

struct syncing {
    struct shard *shard;
    struct drive_io *io;
};

static bool has_prepared_data(const struct segment *segment)
{
    return segment->unsettled->prepared_length > segment->unsettled->durable_length;
}

/* Drops the lock. A shard that cannot be synced is stale afterwards. */
static void sync_shards(struct pool *pool)
{
    ASSERT_LOCKED(&pool->lock);
    AUTO(free) struct syncing *all = NULL;
    size_t count = 0;
    EACH_UNSETTLED (segment, &pool->writer) {
        for (uint32_t i = 0; has_prepared_data(segment) && i < segment->stripe->n; i++) {
            struct shard *shard = segment->stripe->shards[i];
            if (shard->stale || !disk_is_writable(shard->disk)) {
                shard_set_stale(&pool->map, shard, true);
                continue;
            }
            struct drive_request request = {.kind = DRIVE_SYNC, .file = shard->file};
            shard->references++;
            APPEND(all, count, (struct syncing){shard, drive_submit(shard->disk->drive, request)});
        }
    }
    for (size_t i = 0; i < count; i++) {
        int64_t result;
        UNLOCKED(&pool->lock, result = drive_io_finish(&all[i].io));
        if (result < 0)
            shard_note_write_error(&pool->map, all[i].shard);
        shard_release(&pool->map, all[i].shard);
    }
    inflight_wait(&pool->writer, pool->prepared_write);
}

static uint32_t whole_copies(const struct stripe *stripe)
{
    uint32_t count = 0;
    for (uint32_t i = 0; i < stripe->n; i++)
        count += !stripe->shards[i]->stale;
    return count;
}

/* Drops the lock. */
static int save_last_copy(struct pool *pool, struct segment *segment, struct error *error)
{
    ASSERT_LOCKED(&pool->lock);
    int result = resend_segment(&pool->writer, segment);
    if (result == -ENXIO)
        return error_set(error, result, "no disk that has the newest data can be written to");
    return result < 0 ? error_set(error, result, "no disk could store the newest data") : 0;
}

/* Drops the lock. */
static int note_durable(struct pool *pool, struct error *error)
{
    ASSERT_LOCKED(&pool->lock);
    EACH_UNSETTLED (segment, &pool->writer) {
        if (!has_prepared_data(segment))
            continue;
        if (whole_copies(segment->stripe) == 0)
            TRY(save_last_copy(pool, segment, error));
        segment->unsettled->durable_length = segment->unsettled->prepared_length;
        inflight_trim(&pool->writer, segment);
    }
    return 0;
}

/*
 * Drops the lock. Puts a lost copy on the first disk that takes it, the old one included. That
 * comes before the room which compaction needs.
 */
static void replace_copy(struct pool *pool, struct segment *segment)
{
    ASSERT_LOCKED(&pool->lock);
    struct error cause = {.message = "no other disk has room"};
    uint32_t untried[POOL_DISKS_MAX];
    size_t count = 0;
    for (size_t i = 0; i < pool->disks.count; i++)
        if (disk_takes_data(pool->disks.all[i]))
            untried[count++] = pool->disks.all[i]->info.id;
    for (size_t tries = 0; tries <= count; tries++) {
        struct stripe *stripe = segment->stripe;
        if (whole_copies(stripe) == stripe->n || whole_copies(stripe) == 0)
            return;
        struct placement placement = {.n = stripe->n,
                                      .shard_bytes = stripe_codewords(stripe) * BLOCK_BYTES,
                                      .stream = segment->stream,
                                      .among = untried,
                                      .among_count = count};
        for (uint32_t i = 0; i < stripe->n; i++)
            placement.disks[i] = stripe->shards[i]->stale ? 0 : stripe->shards[i]->disk->info.id;
        if (place_stripe(&pool->allocator, &placement, true) < 0 ||
            move_stripe(pool, segment->stripe, placement.disks, NULL, &cause) == -EIO)
            break;
        /* A disk may refuse it and still look the freest, as under a quota. */
        for (size_t i = 0; i < count; i++)
            if (untried[i] == placement.disks[0] || untried[i] == placement.disks[1])
                untried[i] = 0;
    }
    if (whole_copies(segment->stripe) < segment->stripe->n)
        log_warning("new data has only one copy for now: %s", cause.message);
}

/* Invariant 1 allows one copy only on the one disk that is left. */
static void note_shortfall(struct pool *pool, struct segment *segment)
{
    ASSERT_LOCKED(&pool->lock);
    size_t usable = 0;
    for (size_t i = 0; i < pool->disks.count; i++)
        usable += disk_takes_data(pool->disks.all[i]);
    if (usable > 1 && whole_copies(segment->stripe) < segment->stripe->n)
        map_put(&pool->writer.short_segments, segment->id, pool);
}

static bool is_complete(const struct segment *segment)
{
    return segment->sealed && segment->unsettled->durable_length == segment->length;
}

/*
 * Drops the lock. A segment that lost a copy is sealed in one round and copied in the next, and
 * only a round with nothing left to do may be acknowledged. Returns whether another must follow.
 */
static bool repair_copies(struct pool *pool)
{
    ASSERT_LOCKED(&pool->lock);
    bool again = false;
    for (size_t stream = 0; stream < POOL_STREAM_COUNT; stream++)
        if (pool->writer.streams[stream].topology != pool->disks.topology)
            stream_renew(&pool->writer, stream);
    EACH_UNSETTLED (segment, &pool->writer) {
        if (segment->unsettled->repair != REPAIR_DUE)
            continue;
        again = true;
        /* It may have lost the copy since, or a writer may be opening the next segment. */
        if (!segment->sealed)
            stream_renew(&pool->writer, segment->stream);
        if (is_complete(segment))
            replace_copy(pool, segment);
        if (is_complete(segment) || !segment->sealed) {
            /* One that is still open had nowhere else to go. */
            segment->unsettled->repair = segment->sealed ? REPAIR_NOT_NEEDED : REPAIR_WAIVED;
            note_shortfall(pool, segment);
        }
    }
    return again;
}

/* Frees what complete segments needed while they grew. Returns whether any of them is empty. */
static bool settle(struct pool *pool)
{
    ASSERT_LOCKED(&pool->lock);
    bool more = false;
    for (struct segment *segment = TAILQ_FIRST(&pool->writer.unsettled), *next; segment;
         segment = next) {
        next = TAILQ_NEXT(segment, unsettled->in_writer);
        if (!is_complete(segment) || segment->unsettled->repair == REPAIR_DUE)
            continue;
        inflight_discard(&pool->writer, segment);
        TAILQ_REMOVE(&pool->writer.unsettled, segment, unsettled->in_writer);
        free(TAKE(segment->unsettled));
        if (segment->live_bytes == 0 && !segment_held(&pool->map, segment))
            pool->map.empties_changed = more = true;
    }
    return more;
}

int pool_sync(struct pool *pool, enum pool_sync_outcome *outcome, struct error *error)
{
    LOCKED(&pool->lock);
    sync_shards(pool);
    pool_notice_failures(pool);
    TRY(note_durable(pool, error));
    bool copy_lost = repair_copies(pool);
    bool left_empty = settle(pool);
    if (left_empty)
        pool_notify(pool);
    if (copy_lost)
        *outcome = POOL_SYNC_COPY_LOST;
    else
        *outcome = left_empty ? POOL_SYNC_LEFT_EMPTY : POOL_SYNC_DONE;
    return 0;
}

uint64_t *pool_short_segments(struct pool *pool, size_t *count)
{
    uint64_t *ids = NULL;
    *count = 0;
    LOCKED(&pool->lock);
    AUTO_MAP struct map noted = pool->writer.short_segments;
    pool->writer.short_segments = (struct map){0};
    MAP_EACH (slot, &noted) {
        const struct segment *segment = map_get(&pool->map.segments, slot->key);
        if (segment && segment->stripe->k == 1 && whole_copies(segment->stripe) < 2) {
            map_put(&pool->writer.short_segments, segment->id, pool);
            APPEND(ids, *count, segment->id);
        }
    }
    return ids;
}
