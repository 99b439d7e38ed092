/*
 * Rewrites in order the parts of files that random writes have left in many small pieces;
 * fragments_find() says which. In the background it looks at most hourly, after a quiet minute. A
 * stored cursor keeps it to the segments written since it last got through everything. It stops
 * short of filling the pool, since the old pieces are freed only by compaction.
 */
#include <errno.h>

#include "backend/meta/tables/fragments.h"
#include "backend/upkeep/jobs/move.h"
#include "backend/upkeep/space/compactor.h"

#define CURSOR_NAME "upkeep.defragment"
#define QUIET_NS MINUTE_NS
#define INTERVAL_NS HOUR_NS

/* Returns the newest segment; `open` is the oldest that can still grow, or the next to come. */
static uint64_t newest_segment(struct pool *pool, uint64_t *open)
{
    size_t count = 0;
    AUTO(free) uint64_t *ids = pool_segment_ids(pool, &count);
    uint64_t newest = count > 0 ? ids[count - 1] : 0;
    *open = newest + 1;
    struct segment_info segment;
    for (size_t i = 0; i < count && newest < *open; i++)
        if (pool_segment_info(pool, ids[i], &segment) == 0 && !segment.sealed)
            *open = ids[i];
    return newest;
}

/* Looking reads the whole table of extents, so it waits for new data and then for a lull. */
static bool due(struct compactor *compactor, struct job *job, uint64_t newest, uint64_t cursor)
{
    if (newest < cursor || job->kind == JOB_COMMAND)
        return newest >= cursor;
    if (newest <= compactor->defragmented_segment)
        return false;
    int64_t now_ns = clock_now_ns();
    compactor->defragmented_ns =
        MIN(compactor->defragmented_ns, now_ns); /* The clock may go back. */
    int64_t start_ns = compactor->defragmented_ns + INTERVAL_NS;
    if (start_ns <= now_ns && job_quiet_for(job, QUIET_NS))
        return true;
    job_due(job, MAX(start_ns, now_ns + QUIET_NS));
    return false;
}

static bool has_room(struct pool *pool)
{
    struct pool_space space;
    pool_space(pool, &space);
    return space.free_bytes >= 2 * FRAGMENTS_WINDOW_BYTES;
}

static int rewrite_window(struct job *job, const struct fragments *window, struct error *error)
{
    struct segment_info segment;
    if (pool_segment_info(job->pool, window->newest_segment, &segment) < 0)
        segment.stream = POOL_STREAM_WARM;
    LOCKED(&job->scheduler->rewriting);
    struct volume_range range = {window->inode, window->offset,
                                 window->offset + FRAGMENTS_WINDOW_BYTES};
    return move_ranges(job, &range, 1, segment.stream, error);
}

/* Leaves `finished` alone unless it gets through them all. */
static int rewrite(struct compactor *compactor, struct job *job, const struct fragments *windows,
                   size_t count, bool *finished, struct error *error)
{
    struct pool *pool = job->pool;
    job_plan(job, "defragment", count * FRAGMENTS_WINDOW_BYTES);
    for (size_t i = 0; i < count; i++) {
        if (!has_room(pool)) {
            TRY(compact_task(compactor, job, error));
            job_plan(job, "defragment", (count - i) * FRAGMENTS_WINDOW_BYTES);
        }
        if (!has_room(pool) || job_slice_over(job))
            return 0;
        TRY(job_check(job));
        int result = rewrite_window(job, &windows[i], error);
        if (result == -ENOSPC)
            return 0;
        if (result != -ESTALE)
            TRY(result);
        job_advance(job, FRAGMENTS_WINDOW_BYTES);
    }
    /* So that what was written here lies before the cursor, and is not looked at again. */
    for (int stream = 0; stream < POOL_STREAM_COUNT; stream++)
        pool_seal(pool, (enum pool_stream)stream);
    *finished = true;
    return volume_commit(job->volume, error);
}

static uint64_t load_cursor(struct volume *volume)
{
    AUTO_BUFFER struct buffer value = {0};
    bool stored = volume_get_value(volume, CURSOR_NAME, &value) == 0 && value.length == 8;
    return stored ? bytes_load_u64(value.data) : 1;
}

int defragment_task(struct compactor *compactor, struct job *job, struct error *error)
{
    uint64_t open = 0;
    uint64_t newest = newest_segment(job->pool, &open);
    uint64_t cursor = load_cursor(job->volume);
    if (!due(compactor, job, newest, cursor) || !move_is_safe(job))
        return 0;

    struct sql *snapshot = NULL;
    TRY(volume_snapshot(job->volume, &snapshot, error));
    AUTO(free) struct fragments *windows = NULL;
    size_t count = 0;
    int result = fragments_find(snapshot, cursor, &windows, &count);
    volume_snapshot_close(job->volume, snapshot);
    TRY(result);

    bool finished = count == 0;
    if (count > 0)
        TRY(rewrite(compactor, job, windows, count, &finished, error));
    if (!finished && job_slice_over(job))
        return 0;
    compactor->defragmented_ns = clock_now_ns();
    compactor->defragmented_segment = count > 0 ? newest_segment(job->pool, &open) : newest;
    if (!finished || open == cursor)
        return 0;
    uint8_t value[8];
    bytes_store_u64(value, open);
    return volume_put_value(job->volume, VOLUME_COUNTS, CURSOR_NAME, value, sizeof value);
}
