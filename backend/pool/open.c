/* Making, finding and closing a pool. */
#include <errno.h>
#include <string.h>

#include "backend/base/clock.h"
#include "backend/base/log.h"
#include "backend/base/random.h"
#include "backend/pool/disk/discover.h"
#include "backend/pool/disk/disks.h"
#include "backend/pool/io/readahead.h"
#include "backend/pool/map/map.h"
#include "backend/pool/space/place.h"
#include "backend/pool/space/space.h"
#include "backend/pool/write/inflight.h"

#define IDENTIFY_TIMEOUT_NS (30 * SECOND_NS)

static struct pool *pool_new(const struct pool_options *options)
{
    struct pool *pool = NEW(struct pool);
    pool->settings = options->settings;
    pool->read_only = options->read_only;
    pool->timeout_ns = settings_integer(options->settings, "disk.timeout");
    pool->stock = buffer_pool_new();
    pool->readahead = readahead_new(pool->stock);
    pool->topology = 1;
    pool->published_view = UINT64_MAX;
    pool->epoch_due = true;
    mutex_init(&pool->watch_lock, RANK_POOL_WATCH);
    mutex_init(&pool->label_lock, RANK_POOL_LABELS);
    mutex_init(&pool->lock, RANK_POOL);
    condition_init(&pool->changed);
    TAILQ_INIT(&pool->dying);
    TAILQ_INIT(&pool->unsettled);
    TAILQ_INIT(&pool->flights);
    for (size_t i = 0; i < POOL_STREAM_COUNT; i++)
        TAILQ_INIT(&pool->streams[i].segments);
    for (size_t width = 0; width <= STRIPE_SHARDS_MAX; width++)
        pool->copysets[width].width = width;
    return pool;
}

static int check_count(const struct pool_options *options, struct error *error)
{
    if (options->path_count == 0)
        return error_set(error, -EINVAL, "no disk was given");
    if (options->path_count > POOL_DISKS_MAX)
        return error_set(error, -E2BIG, "a pool has at most %d disks", POOL_DISKS_MAX);
    return 0;
}

static int examine_next(struct pool *pool, struct visit **visits, size_t index, const char *path,
                        struct error *error)
{
    visits[index] = visit_start(path, VISIT_EXAMINE, pool->id, pool->timeout_ns);
    TRY(visit_wait(visits[index], error));
    const struct findings *findings = visits[index]->findings;
    for (size_t i = 0; i < index; i++) {
        const struct findings *other = visits[i]->findings;
        bool same = other->device == findings->device && other->inode == findings->inode;
        TRY(disks_check_apart(findings, same ? findings->path : other->path, error));
    }
    return 0;
}

static int examine_all(struct pool *pool, const struct pool_options *options, struct error *error)
{
    struct visit *visits[POOL_DISKS_MAX] = {NULL};
    int result = 0;
    for (size_t i = 0; i < options->path_count && result == 0; i++)
        result = examine_next(pool, visits, i, options->paths[i], error);
    for (size_t i = 0; i < options->path_count; i++)
        visit_end(visits[i]);
    return result;
}

static int claim_all(struct pool *pool, const struct pool_options *options, struct error *error)
{
    LOCKED(&pool->lock);
    for (size_t i = 0; i < options->path_count; i++) {
        AUTO(visit_end)
        struct visit *visit =
            visit_start(options->paths[i], VISIT_CLAIM, pool->id, pool->timeout_ns);
        TRY(visit_wait(visit, error));
        struct disk *disk = disks_admit(pool, visit);
        disk->member = true;
        disk->dirty = true;
    }
    place_draw_copysets(pool);
    space_measure(pool, true);
    return 0;
}

int pool_create(const struct pool_options *options, struct pool **result, struct error *error)
{
    TRY(check_count(options, error));
    AUTO(pool_close) struct pool *pool = pool_new(options);
    pool->fresh = true;
    pool->loaded = true;
    pool->heavy = true;
    random_bytes(pool->id, sizeof pool->id);
    TRY(examine_all(pool, options, error));
    if (options->path_count == 1 && settings_integer(options->settings, "copies") > 1)
        return error_set(error, -EINVAL,
                         "one disk cannot hold two copies: give a second disk, or ask for a "
                         "single copy with --set copies=1");
    TRY(claim_all(pool, options, error));
    *result = TAKE(pool);
    return 0;
}

int pool_open(const struct pool_options *options, struct pool **result, struct error *error)
{
    TRY(check_count(options, error));
    AUTO(pool_close) struct pool *pool = pool_new(options);
    TRY(search_members(pool, options, error));
    *result = TAKE(pool);
    return 0;
}

int pool_identify(const char *path, uint8_t id[POOL_ID_BYTES], struct error *error)
{
    AUTO(visit_end) struct visit *visit = visit_start(path, VISIT_LOOK, NULL, IDENTIFY_TIMEOUT_NS);
    TRY(visit_wait(visit, error));
    memcpy(id, visit->findings->label.pool, POOL_ID_BYTES);
    return 0;
}

static void free_map(struct pool *pool)
{
    LOCKED(&pool->lock);
    pool->closing = true;
    inflight_wait(pool, UINT64_MAX);
    for (struct segment *segment = TAILQ_FIRST(&pool->unsettled); segment;
         segment = TAILQ_NEXT(segment, intake->in_pool))
        inflight_discard(pool, segment);
    layout_free(pool);
}

void pool_close(struct pool *pool)
{
    if (!pool)
        return;
    free_map(pool);
    readahead_free(pool->readahead);
    buffer_pool_release(pool->stock);
    for (size_t i = 0; i < pool->disk_count; i++) {
        struct disk *disk = pool->disks[i];
        if (pool->fresh && (!disk->drive || disk_wipe(disk->drive) < 0))
            log_warning("could not remove %s/" POOL_FOLDER, disk->info.path);
        drive_close(disk->drive);
        drive_close(disk->failed_drive);
        drive_release(disk->hung_visit);
        map_free(&disk->shards);
        free(disk);
    }
    for (size_t width = 0; width <= STRIPE_SHARDS_MAX; width++)
        copyset_table_free(&pool->copysets[width]);
    condition_destroy(&pool->changed);
    mutex_destroy(&pool->lock);
    mutex_destroy(&pool->label_lock);
    mutex_destroy(&pool->watch_lock);
    free(pool->disks);
    free(pool->history);
    free(pool);
}

void pool_destroy(struct pool *pool)
{
    REQUIRE(pool->opened_epoch == 0);
    pool->fresh = true;
    pool_close(pool);
}
