/* The second half of a commit: data before the log, and deletions after it (invariant 1). */
#include <errno.h>

#include "backend/base/log.h"
#include "backend/pool/build.h"
#include "backend/pool/disk/wipe.h"
#include "backend/pool/history/labels.h"
#include "backend/pool/history/vouch.h"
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

static bool has_cut_data(const struct segment *segment)
{
    return segment->unsettled->cut_length > segment->unsettled->durable_length;
}

/* Drops the lock. A shard that cannot be synced is stale afterwards. */
static void sync_shards(struct pool *pool)
{
    AUTO(free) struct syncing *all = NULL;
    size_t count = 0;
    EACH_UNSETTLED (segment, &pool->writer) {
        for (uint32_t i = 0; has_cut_data(segment) && i < segment->stripe->n; i++) {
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
    inflight_wait(&pool->writer, pool->cut_flight);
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
    int result = resend_segment(&pool->writer, segment);
    if (result == -ENXIO)
        return error_set(error, result, "no disk that has the newest data can be written to");
    return result < 0 ? error_set(error, result, "no disk could store the newest data") : 0;
}

/* Drops the lock. */
static int note_durable(struct pool *pool, struct error *error)
{
    EACH_UNSETTLED (segment, &pool->writer) {
        if (!has_cut_data(segment))
            continue;
        if (whole_copies(segment->stripe) == 0)
            TRY(save_last_copy(pool, segment, error));
        segment->unsettled->durable_length = segment->unsettled->cut_length;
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
static bool mend_hurt(struct pool *pool)
{
    bool again = false;
    for (size_t stream = 0; stream < POOL_STREAM_COUNT; stream++)
        if (pool->writer.streams[stream].topology != pool->disks.topology)
            stream_renew(&pool->writer, stream);
    EACH_UNSETTLED (segment, &pool->writer) {
        if (!segment->unsettled->hurt)
            continue;
        again = true;
        /* It may have been hurt since, or a writer may be in the midst of opening the next one. */
        if (!segment->sealed)
            stream_renew(&pool->writer, segment->stream);
        if (is_complete(segment))
            replace_copy(pool, segment);
        /* One that is still open had nowhere else to go. */
        segment->unsettled->degraded = !segment->sealed;
        if (is_complete(segment) || !segment->sealed) {
            segment->unsettled->hurt = false;
            note_shortfall(pool, segment);
        }
    }
    return again;
}

/* Returns whether a sealed segment is left that wants another commit. */
static bool settle(struct pool *pool)
{
    bool more = false;
    for (struct segment *segment = TAILQ_FIRST(&pool->writer.unsettled), *next; segment;
         segment = next) {
        next = TAILQ_NEXT(segment, unsettled->in_writer);
        if (!is_complete(segment) || segment->unsettled->hurt)
            continue;
        inflight_discard(&pool->writer, segment);
        TAILQ_REMOVE(&pool->writer.unsettled, segment, unsettled->in_writer);
        free(TAKE(segment->unsettled));
        if (segment->live_bytes == 0 && !segment_held(&pool->map, segment))
            pool->map.empties_changed = more = true;
    }
    return more;
}

int pool_sync(struct pool *pool, struct error *error)
{
    LOCKED(&pool->lock);
    sync_shards(pool);
    pool_notice_failures(pool);
    TRY(note_durable(pool, error));
    bool again = mend_hurt(pool);
    if (!settle(pool))
        return again;
    pool_notify(pool);
    return again || pool->cut_last;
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

/* Drops the lock. */
static void release_forgotten(struct pool *pool)
{
    for (size_t i = 0; i < pool->disks.count; i++) {
        struct disk *disk = pool->disks.all[i];
        if (disk->fate != DISK_FORGOTTEN_IN_CUT || !disk->drive ||
            disks_is_last_mirror(&pool->disks, disk))
            continue;
        struct drive *drive = TAKE(disk->drive);
        int result = 0;
        shard_reap(&pool->map, true);
        UNLOCKED(&pool->lock, result = disk->abandoned ? 0 : disk_wipe(drive); drive_close(drive));
        if (result < 0)
            log_warning("could not remove %s/" POOL_FOLDER, disk->info.path);
    }
}

/* Drops the lock. */
static void stamp_commit(struct pool *pool, uint64_t commit)
{
    struct epoch epoch = history_epoch(&pool->history);
    if (epoch.token != pool->history.durable_epoch.token)
        labels_all_due(&pool->history);
    pool->history.durable_epoch = epoch;
    pool->history.last_commit = commit;
    if (pool->cut_heavy)
        pool->history.durable_major = commit;
    vouch_committed(&pool->history);
    bool written_to = epoch.number > pool->history.opened_epoch;
    for (size_t i = 0; i < pool->disks.count; i++) {
        struct disk *disk = pool->disks.all[i];
        disk->witness_due |= pool->cut_heavy && disk->info.holds_metadata;
        disk->label_due |= pool->cut_last && written_to;
        /* A mirror that was given up may still be whole, and must not pass for this epoch's. */
        pool->history.epoch_due |= disk->had_mirror && !disk->info.holds_metadata;
        disk->had_mirror = disk->info.holds_metadata;
    }
    labels_write_due(&pool->history);
    pool_notice_failures(pool);
}

/* Returns whether any disk may hold a mirror from now on. */
static bool confirm_added(struct pool *pool)
{
    bool any = false;
    for (size_t i = 0; i < pool->disks.count; i++) {
        if (pool->disks.all[i]->fate != DISK_ADDED_IN_CUT)
            continue;
        pool->disks.all[i]->fate = DISK_STAYS;
        pool->disks.topology++;
        any = true;
    }
    return any;
}

int pool_committed(struct pool *pool, uint64_t commit, struct error *error)
{
    LOCKED(&pool->history.label_lock);
    LOCKED(&pool->lock);
    stamp_commit(pool, commit);
    if (pool->fresh && !disks_all_online(&pool->disks))
        return error_set(error, -EIO, "a disk failed while the pool was being made");
    pool->fresh = false;
    /* The labels must show that a disk which left lacks this commit, before anyone counts on it. */
    if (confirm_added(pool) || (pool->cut_heavy && pool->history.epoch_due))
        return 1;
    pool->cut_heavy = false;
    release_forgotten(pool);
    stripe_list_release(&pool->map, &pool->map.freeing);
    shard_reap(&pool->map, false);
    return 0;
}
