/*
 * The pool's part of COMMIT_PREPARE (meta/commit.c): fixing the length of each segment that has
 * grown, and handing the map's changes to the database. It never drops the lock, so what it reports
 * is the map at one instant.
 */
#include "backend/pool/history/vouch.h"
#include "backend/pool/map/holds.h"
#include "backend/pool/map/segment.h"
#include "backend/pool/map/stripe.h"
#include "backend/pool/monitor.h"
#include "backend/pool/write/inflight.h"
#include "backend/pool/write/stream.h"

static void note_growth(struct pool *pool, const struct segment *segment)
{
    ASSERT_LOCKED(&pool->lock);
    for (uint32_t i = 0; i < segment->stripe->n; i++)
        vouch_note_written(&pool->history, segment->stripe->shards[i]);
    /* An open segment's stripe is not stored at each commit: loading makes up for that. */
    if (segment->sealed)
        pool_map_dirty_stripe(&pool->map, segment->stripe->id);
}

static void prepare_segments(struct pool *pool, enum commit_kind kind)
{
    ASSERT_LOCKED(&pool->lock);
    for (size_t stream = 0; kind == COMMIT_CLOSING && stream < POOL_STREAM_COUNT; stream++)
        stream_seal(&pool->writer, stream);
    EACH_UNSETTLED (segment, &pool->writer) {
        inflight_flush(&pool->writer, segment);
        if (segment->length > segment->unsettled->durable_length)
            note_growth(pool, segment);
        segment->unsettled->prepared_length = segment->length;
    }
    pool->prepared_write = pool->writer.last_write;
}

static void delete_empty_segments(struct pool *pool)
{
    ASSERT_LOCKED(&pool->lock);
    AUTO(free) struct segment **doomed = NULL;
    size_t count = 0;
    MAP_EACH (slot, &pool->map.empty_segments) {
        struct segment *segment = slot->value;
        if (!segment->unsettled && !segment_held(&pool->map, segment))
            APPEND(doomed, count, segment);
    }
    for (size_t i = 0; i < count; i++)
        segment_delete(&pool->map, doomed[i]);
    pool->map.empties_changed = false;
}

static int report_disks(struct pool *pool, const struct pool_sink *sink)
{
    ASSERT_LOCKED(&pool->lock);
    for (size_t i = 0; i < pool->disks.count; i++) {
        struct disk *disk = pool->disks.all[i];
        if (disk->membership == DISK_JOINING)
            disk->membership = DISK_JOIN_PREPARED;
        if (disk->membership == DISK_LEAVING) {
            disk->membership = DISK_LEAVE_PREPARED;
            TRY(sink->disk_gone(sink->context, disk->info.id));
        } else if (disk->member && disk->dirty) {
            TRY(sink->disk(sink->context, &disk->info, disk->serial));
        }
        disk->dirty = false;
    }
    for (size_t width = 2; pool->allocator.copysets_dirty && width <= STRIPE_SHARDS_MAX; width++)
        TRY(sink->copysets(sink->context, &pool->allocator.copysets[width]));
    pool->allocator.copysets_dirty = false;
    struct pool_counters counters = {pool->map.last_id, pool->disks.last_id};
    if (counters.last_file != pool->stored_counters.last_file ||
        counters.last_disk != pool->stored_counters.last_disk)
        TRY(sink->counters(sink->context, counters));
    pool->stored_counters = counters;
    return 0;
}

static int report_map(struct pool *pool, const struct pool_sink *sink)
{
    ASSERT_LOCKED(&pool->lock);
    MAP_EACH (slot, &pool->map.dirty_stripes) {
        const struct stripe *stripe = map_get(&pool->map.stripes, slot->key);
        struct stripe_info info;
        if (stripe)
            stripe_describe(stripe, &info);
        TRY(stripe ? sink->stripe(sink->context, &info)
                   : sink->stripe_gone(sink->context, slot->key));
    }
    MAP_EACH (slot, &pool->map.dirty_segments) {
        const struct segment *segment = map_get(&pool->map.segments, slot->key);
        struct segment_info info;
        if (segment)
            segment_describe(segment, &info);
        TRY(segment ? sink->segment(sink->context, &info)
                    : sink->segment_gone(sink->context, slot->key));
    }
    map_free(&pool->map.dirty_stripes);
    map_free(&pool->map.dirty_segments);
    /* The last durable commit still names these, so their files stay until pool_finish(). */
    for (size_t i = 0; i < pool->map.retired.count; i++)
        APPEND(pool->map.freeing.stripes, pool->map.freeing.count, pool->map.retired.stripes[i]);
    free(pool->map.retired.stripes);
    pool->map.retired = (struct stripe_list){0};
    return 0;
}

int pool_restate(struct pool *pool, const struct pool_sink *sink)
{
    LOCKED(&pool->lock);
    for (size_t i = 0; i < pool->history.epoch_count; i++)
        TRY(sink->epoch(sink->context, pool->history.epochs[i]));
    for (size_t i = 0; i < pool->disks.count; i++)
        pool->disks.all[i]->dirty = true;
    MAP_EACH (slot, &pool->map.stripes)
        pool_map_dirty_stripe(&pool->map, slot->key);
    MAP_EACH (slot, &pool->map.segments)
        pool_map_dirty_segment(&pool->map, slot->key);
    pool->allocator.copysets_dirty = true;
    pool->stored_counters = (struct pool_counters){0};
    return 0;
}

int pool_prepare(struct pool *pool, enum commit_kind kind, const struct pool_sink *sink,
                 struct commit_rank *rank)
{
    LOCKED(&pool->lock);
    REQUIRE(!pool->read_only);
    pool_notice_failures(pool);
    prepare_segments(pool, kind);
    bool major = kind == COMMIT_MAJOR || pool->map.commit_needed == COMMIT_MAJOR;
    /* Merely mounting half of a pool must not make it diverge from the other half. */
    if (pool->map.empties_changed && (major || history_may_delete(&pool->history)))
        delete_empty_segments(pool);
    /* Deleting a segment is a major change too. */
    if (major || pool->map.commit_needed == COMMIT_MAJOR)
        pool->prepared_kind = COMMIT_MAJOR;
    pool->map.commit_needed = COMMIT_MINOR;
    if (pool->prepared_kind == COMMIT_MAJOR && pool->history.epoch_state == EPOCH_OUTDATED)
        TRY(sink->epoch(sink->context, history_begin_epoch(&pool->history)));
    *rank = (struct commit_rank){history_epoch(&pool->history), pool->prepared_kind};
    TRY(report_disks(pool, sink));
    return report_map(pool, sink);
}
