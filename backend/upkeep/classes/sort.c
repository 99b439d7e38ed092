/*
 * Puts files with others of their class, since media and schemes are chosen for whole segments. A
 * segment takes the class of most of its bytes, at no cost, and only the rest are moved out.
 */
#include <errno.h>

#include "backend/upkeep/classes/classes.h"
#include "backend/upkeep/classes/heat.h"
#include "backend/upkeep/classes/media.h"
#include "backend/upkeep/jobs/move.h"

#define STRAYS_MAX 100000
#define BATCH_BYTES (64 * MIB)
#define QUIET_NS (10 * SECOND_NS)

struct makeup {
    uint64_t bytes[HEAT_CLASSES];
    enum heat_class coldest; /* that it may be: clones move together, so the hottest one decides */
    enum heat_class class;
};

struct strays {
    struct volume_range *ranges;
    size_t count;
};

struct sorting {
    struct heat *heat;
    struct job *job;
    bool hot_matters;
    bool cold_matters;
    struct map makeups; /* by segment */
    struct strays strays[HEAT_CLASSES];
    uint64_t stray_bytes;
    size_t stray_count;
    size_t visited;
};

static const enum pool_stream streams[] = {POOL_STREAM_HOT, POOL_STREAM_WARM, POOL_STREAM_COLD};

static enum heat_class as_placed(const struct sorting *sorting, enum heat_class class)
{
    bool matters = class == HEAT_HOT ? sorting->hot_matters : sorting->cold_matters;
    return matters ? class : HEAT_WARM;
}

static int weigh_file(void *context, struct sql *snapshot, const struct inode *file,
                      enum heat_class class)
{
    struct sorting *sorting = context;
    if (++sorting->visited % 1024 == 0)
        TRY(job_check(sorting->job));
    class = as_placed(sorting, class);
    AUTO(sql_done) struct sql_rows *rows = extent_table_of_file(snapshot, file->id);
    struct extent extent;
    int result;
    while ((result = extent_table_next(rows, &extent)) > 0) {
        struct makeup *makeup = map_get(&sorting->makeups, extent.segment);
        if (!makeup) {
            makeup = NEW(struct makeup);
            makeup->coldest = HEAT_COLD;
            map_put(&sorting->makeups, extent.segment, makeup);
        }
        makeup->bytes[class] += extent.length;
        if (file->flags & INODE_SHARES)
            makeup->coldest = MIN(makeup->coldest, class);
    }
    return result;
}

static void label(struct sorting *sorting, uint64_t id, struct makeup *makeup)
{
    struct pool *pool = sorting->job->pool;
    struct segment_info segment;
    if (pool_segment_info(pool, id, &segment) < 0)
        return;
    enum heat_class present = HEAT_WARM;
    if (segment.stream == POOL_STREAM_HOT || segment.stream == POOL_STREAM_COLD)
        present = segment.stream == POOL_STREAM_HOT ? HEAT_HOT : HEAT_COLD;
    makeup->class = MIN(present, makeup->coldest);
    for (enum heat_class class = HEAT_HOT; class <= makeup->coldest; class ++)
        if (makeup->bytes[class] > makeup->bytes[makeup->class])
            makeup->class = class;
    if (makeup->class == present)
        return;
    if (!segment.sealed)
        pool_seal(pool, segment.stream);
    pool_set_stream(pool, id, streams[makeup->class]);
}

static int find_strays(void *context, struct sql *snapshot, const struct inode *file,
                       enum heat_class class)
{
    struct sorting *sorting = context;
    if (++sorting->visited % 1024 == 0)
        TRY(job_check(sorting->job));
    if (file->flags & INODE_SHARES)
        return 0;
    class = as_placed(sorting, class);
    AUTO(sql_done) struct sql_rows *rows = extent_table_of_file(snapshot, file->id);
    struct extent extent;
    int result = 0;
    struct strays *strays = &sorting->strays[class];
    for (uint64_t run_end = UINT64_MAX;
         sorting->stray_count < STRAYS_MAX && (result = extent_table_next(rows, &extent)) > 0;) {
        const struct makeup *makeup = map_get(&sorting->makeups, extent.segment);
        if (!makeup || makeup->class == class)
            continue;
        if (extent.offset != run_end ||
            run_end - strays->ranges[strays->count - 1].start >= BATCH_BYTES / 8) {
            APPEND(strays->ranges, strays->count,
                   (struct volume_range){file->id, extent.offset, 0});
            sorting->stray_count++;
        }
        run_end = strays->ranges[strays->count - 1].end = extent_end(&extent);
        sorting->stray_bytes += extent.length;
    }
    return MIN(result, 0);
}

static int survey(struct sorting *sorting, struct sql *snapshot)
{
    TRY(classes_walk(sorting->heat, snapshot, weigh_file, sorting));
    bool mixed = false;
    MAP_EACH (slot, &sorting->makeups) {
        struct makeup *makeup = slot->value;
        label(sorting, slot->key, makeup);
        for (enum heat_class class = HEAT_HOT; class <= HEAT_COLD; class ++)
            mixed |= class != makeup->class && makeup->bytes[class] > 0;
    }
    return mixed ? classes_walk(sorting->heat, snapshot, find_strays, sorting) : 0;
}

/* This frees nothing by itself, so it stops short of the space that compaction needs. */
static int move_strays(struct job *job, const struct strays *strays, enum pool_stream stream,
                       struct error *error)
{
    for (size_t first = 0, end = 0; first < strays->count && !job_slice_over(job); first = end) {
        struct pool_space space;
        pool_space(job->pool, &space);
        uint64_t bytes = 0;
        for (; end < strays->count; end++) {
            uint64_t length = strays->ranges[end].end - strays->ranges[end].start;
            if (bytes + length > MIN(BATCH_BYTES, space.free_bytes / 2))
                break;
            bytes += length;
        }
        if (end == first)
            return 0;
        LOCKED(&job->scheduler->rewriting);
        int result = move_ranges(job, strays->ranges + first, end - first, stream, error);
        if (result < 0)
            return result == -ENOSPC ? 0 : result;
        job_advance(job, bytes);
    }
    return 0;
}

/* Sets `more` if it found more strays than one pass takes. */
static int sort_once(struct sorting *sorting, bool *more, struct error *error)
{
    int64_t began_ns = clock_monotonic_ns();
    struct sql *snapshot;
    TRY(volume_snapshot(sorting->job->volume, &snapshot, error));
    int result = survey(sorting, snapshot);
    volume_snapshot_close(sorting->job->volume, snapshot);
    /* Looking through all files again, merely because some were written, gets 1% of a core. */
    sorting->heat->sort_due_ns = clock_now_ns() + 100 * (clock_monotonic_ns() - began_ns);
    if (sorting->stray_count)
        job_plan(sorting->job, "sort", sorting->stray_bytes);
    for (size_t class = 0; class < HEAT_CLASSES; class ++) {
        if (result == 0)
            result = move_strays(sorting->job, &sorting->strays[class], streams[class], error);
        free(sorting->strays[class].ranges);
        sorting->strays[class] = (struct strays){0};
    }
    *more = sorting->stray_count == STRAYS_MAX;
    MAP_EACH (slot, &sorting->makeups)
        free(slot->value);
    map_free(&sorting->makeups);
    sorting->stray_bytes = 0;
    sorting->stray_count = 0;
    TRY(result);
    return volume_commit(sorting->job->volume, error);
}

static bool is_due(const struct heat *heat, struct job *job, uint64_t changes, uint64_t activity)
{
    if (job->kind == JOB_COMMAND || changes != heat->sorted_changes ||
        job->config_version != heat->sorted_version)
        return true;
    if (activity == heat->sorted_activity)
        return false;
    if (clock_now_ns() >= heat->sort_due_ns && job_quiet_for(job, QUIET_NS))
        return true;
    job_due(job, MAX(heat->sort_due_ns, clock_now_ns() + QUIET_NS));
    return false;
}

int sort_task(struct heat *heat, struct job *job, struct error *error)
{
    struct sorting sorting = {.heat = heat,
                              .job = job,
                              .hot_matters = media_are_mixed(job->pool),
                              .cold_matters = !settings_is(job->settings, "cold.scheme", "copies")};
    uint64_t changes = heat_changes(heat);
    uint64_t activity = volume_activity(job->volume);
    if (!(sorting.hot_matters || sorting.cold_matters) || !move_is_safe(job) ||
        !is_due(heat, job, changes, activity))
        return 0;
    /* A pass that moves nothing, for want of room, must not be repeated for ever. */
    for (uint64_t moved = UINT64_MAX; moved != job->tally.rewritten_bytes;) {
        moved = job->tally.rewritten_bytes;
        bool more;
        TRY(sort_once(&sorting, &more, error));
        if (job_slice_over(job))
            return 0;
        if (!more)
            break;
    }
    heat->sorted_changes = changes;
    heat->sorted_activity = activity;
    heat->sorted_version = job->config_version;
    return 0;
}
