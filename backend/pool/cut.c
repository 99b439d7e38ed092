/* The first half of a commit: fixing the map, and handing its changes to the database. */
#include "backend/base/random.h"
#include "backend/pool/disk/disks.h"
#include "backend/pool/history/labels.h"
#include "backend/pool/history/vouch.h"
#include "backend/pool/map/map.h"
#include "backend/pool/write/inflight.h"
#include "backend/pool/write/stream.h"

static void note_growth(struct pool *pool, const struct segment *segment)
{
    for (uint32_t i = 0; i < segment->stripe->n; i++)
        proof_note_written(pool, segment->stripe->shards[i]);
    /* An open segment's stripe is not stored at each commit: loading makes up for that. */
    if (segment->sealed)
        map_put(&pool->dirty_stripes, segment->stripe->id, segment->stripe);
}

static void cut_segments(struct pool *pool, bool last)
{
    for (size_t stream = 0; last && stream < POOL_STREAM_COUNT; stream++)
        stream_seal(pool, stream);
    for (struct segment *segment = TAILQ_FIRST(&pool->unsettled); segment;
         segment = TAILQ_NEXT(segment, intake->in_pool)) {
        inflight_flush(pool, segment);
        if (segment->length > segment->intake->durable_length)
            note_growth(pool, segment);
        segment->intake->cut_length = segment->length;
    }
    pool->cut_flight = pool->last_flight;
}

static void delete_empty_segments(struct pool *pool)
{
    AUTO(free) struct segment **doomed = NULL;
    size_t count = 0;
    MAP_EACH (slot, &pool->empty_segments) {
        struct segment *segment = slot->value;
        if (!segment->intake && !segment_held(pool, segment))
            APPEND(doomed, count, segment);
    }
    for (size_t i = 0; i < count; i++)
        segment_delete(pool, doomed[i]);
    pool->empties_changed = false;
}

static int report_disks(struct pool *pool, const struct pool_sink *sink)
{
    for (size_t i = 0; i < pool->disk_count; i++) {
        struct disk *disk = pool->disks[i];
        if (disk->fate == DISK_ADDED)
            disk->fate = DISK_ADDED_IN_CUT;
        if (disk->fate == DISK_FORGOTTEN) {
            disk->fate = DISK_FORGOTTEN_IN_CUT;
            TRY(sink->disk_gone(sink->context, disk->info.id));
        } else if (disk->member && disk->dirty) {
            TRY(sink->disk(sink->context, &disk->info, disk->serial));
        }
        disk->dirty = false;
    }
    for (size_t width = 2; pool->copysets_dirty && width <= STRIPE_SHARDS_MAX; width++)
        TRY(sink->copysets(sink->context, &pool->copysets[width]));
    pool->copysets_dirty = false;
    if (pool->counters.last_file != pool->stored_counters.last_file ||
        pool->counters.last_disk != pool->stored_counters.last_disk)
        TRY(sink->counters(sink->context, pool->counters));
    pool->stored_counters = pool->counters;
    return 0;
}

static int report_layout(struct pool *pool, const struct pool_sink *sink)
{
    MAP_EACH (slot, &pool->dirty_stripes) {
        const struct stripe *stripe = map_get(&pool->stripes, slot->key);
        struct stripe_info info;
        if (stripe)
            stripe_describe(stripe, &info);
        TRY(stripe ? sink->stripe(sink->context, &info)
                   : sink->stripe_gone(sink->context, slot->key));
    }
    MAP_EACH (slot, &pool->dirty_segments) {
        const struct segment *segment = map_get(&pool->segments, slot->key);
        struct segment_info info;
        if (segment)
            segment_describe(segment, &info);
        TRY(segment ? sink->segment(sink->context, &info)
                    : sink->segment_gone(sink->context, slot->key));
    }
    map_free(&pool->dirty_stripes);
    map_free(&pool->dirty_segments);
    for (size_t i = 0; i < pool->retired.count; i++)
        APPEND(pool->freeing.stripes, pool->freeing.count, pool->retired.stripes[i]);
    free(pool->retired.stripes);
    pool->retired = (struct stripe_list){0};
    return 0;
}

int pool_restate(struct pool *pool, const struct pool_sink *sink)
{
    LOCKED(&pool->lock);
    for (size_t i = 0; i < pool->history_count; i++)
        TRY(sink->epoch(sink->context, pool->history[i]));
    for (size_t i = 0; i < pool->disk_count; i++)
        pool->disks[i]->dirty = true;
    MAP_EACH (slot, &pool->stripes)
        map_put(&pool->dirty_stripes, slot->key, slot->value);
    MAP_EACH (slot, &pool->segments)
        map_put(&pool->dirty_segments, slot->key, slot->value);
    pool->copysets_dirty = true;
    pool->stored_counters = (struct pool_counters){0};
    return 0;
}

int pool_cut(struct pool *pool, bool heavy, bool last, const struct pool_sink *sink,
             struct commit_rank *rank)
{
    LOCKED(&pool->lock);
    disks_notice_failures(pool);
    cut_segments(pool, last);
    /* Merely mounting half of a pool must not make it diverge from the other half. */
    if (pool->empties_changed && (heavy || pool->heavy || stamp_may_delete(pool)))
        delete_empty_segments(pool);
    pool->cut_heavy |= heavy || pool->heavy;
    pool->cut_last = last;
    pool->heavy = false;
    if (pool->cut_heavy && pool->epoch_due) {
        struct epoch_record next = {{++pool->highest_epoch, random_u64()}, pool->last_commit};
        APPEND(pool->history, pool->history_count, next);
        pool->epoch_due = false;
        TRY(sink->epoch(sink->context, next));
    }
    *rank = (struct commit_rank){pool->history[pool->history_count - 1].epoch, pool->cut_heavy};
    TRY(report_disks(pool, sink));
    return report_layout(pool, sink);
}
