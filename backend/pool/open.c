/* Making, finding and closing a pool. */
#include <errno.h>
#include <string.h>

#include "backend/base/clock.h"
#include "backend/base/random.h"
#include "backend/pool/disk/discover.h"
#include "backend/pool/internal.h"
#include "backend/pool/io/readahead.h"
#include "backend/pool/space/measure.h"

#define IDENTIFY_TIMEOUT_NS (30 * SECOND_NS)

static struct pool *pool_new(const struct pool_options *options)
{
    struct pool *pool = NEW(struct pool);
    pool->settings = options->settings;
    pool->read_only = options->read_only;
    pool->buffers = buffer_pool_new();
    pool->readahead = readahead_new(pool->buffers);
    mutex_init(&pool->lock, RANK_POOL);
    disks_init(&pool->disks, &pool->lock, pool->id, pool->settings, pool->read_only);
    pool_map_init(&pool->map, &pool->disks);
    allocator_init(&pool->allocator, &pool->map);
    history_init(&pool->history, &pool->map);
    writer_init(&pool->writer, &pool->allocator, pool->buffers);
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

static int examine_next(struct pool *pool, struct probe **probes, size_t index, const char *path,
                        struct error *error)
{
    probes[index] = probe_start(path, PROBE_EXAMINE, pool->id, pool->disks.timeout_ns);
    TRY(probe_wait(probes[index], error));
    const struct probe_result *found = probes[index]->found;
    for (size_t i = 0; i < index; i++) {
        const struct probe_result *other = probes[i]->found;
        bool same = other->device == found->device && other->inode == found->inode;
        TRY(disks_check_apart(found, same ? found->path : other->path, error));
    }
    return 0;
}

static int examine_all(struct pool *pool, const struct pool_options *options, struct error *error)
{
    struct probe *probes[POOL_DISKS_MAX] = {NULL};
    int result = 0;
    for (size_t i = 0; i < options->path_count && result == 0; i++)
        result = examine_next(pool, probes, i, options->paths[i], error);
    for (size_t i = 0; i < options->path_count; i++)
        probe_end(probes[i]);
    return result;
}

static int claim_all(struct pool *pool, const struct pool_options *options, struct error *error)
{
    LOCKED(&pool->lock);
    for (size_t i = 0; i < options->path_count; i++) {
        AUTO(probe_end)
        struct probe *probe =
            probe_start(options->paths[i], PROBE_CLAIM, pool->id, pool->disks.timeout_ns);
        TRY(probe_wait(probe, error));
        struct disk *disk = disks_admit(&pool->disks, probe);
        disk->member = true;
        disk->dirty = true;
    }
    copysets_draw(&pool->allocator);
    space_measure(&pool->allocator, true);
    return 0;
}

int pool_create(const struct pool_options *options, struct pool **result, struct error *error)
{
    TRY(check_count(options, error));
    AUTO(pool_close) struct pool *pool = pool_new(options);
    pool->fresh = true;
    pool->loaded = true;
    pool->map.commit_needed = COMMIT_MAJOR;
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
    TRY(discover_disks(&pool->disks, options->paths, options->path_count, pool->id, error));
    *result = TAKE(pool);
    return 0;
}

int pool_identify(const char *path, uint8_t id[POOL_ID_BYTES], struct error *error)
{
    AUTO(probe_end) struct probe *probe = probe_start(path, PROBE_LOOK, NULL, IDENTIFY_TIMEOUT_NS);
    TRY(probe_wait(probe, error));
    memcpy(id, probe->found->label.pool, POOL_ID_BYTES);
    return 0;
}

void pool_close(struct pool *pool)
{
    if (!pool)
        return;
    mutex_lock(&pool->lock);
    writer_free(&pool->writer);
    pool_map_free(&pool->map);
    mutex_unlock(&pool->lock);
    readahead_free(pool->readahead);
    buffer_pool_release(pool->buffers);
    disks_close(&pool->disks, pool->fresh);
    allocator_free(&pool->allocator);
    history_free(&pool->history);
    mutex_destroy(&pool->lock);
    free(pool);
}

void pool_destroy(struct pool *pool)
{
    REQUIRE(pool->history.opened_epoch == 0);
    pool->fresh = true;
    pool_close(pool);
}
