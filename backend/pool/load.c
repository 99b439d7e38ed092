/* Taking in what the database has stored of the pool, and making the pool ready for use. */
#include <errno.h>
#include <string.h>

#include "backend/base/log.h"
#include "backend/pool/ancestry.h"
#include "backend/pool/disk/absence.h"
#include "backend/pool/history/labels.h"
#include "backend/pool/history/vouch.h"
#include "backend/pool/map/load.h"
#include "backend/pool/map/shard.h"
#include "backend/pool/space/measure.h"
#include "backend/pool/sweep.h"

void pool_load_epoch(struct pool *pool, struct epoch_record record)
{
    LOCKED(&pool->lock);
    history_add_epoch(&pool->history, record);
}

int pool_load_disk(struct pool *pool, const struct disk_info *info, uint64_t serial)
{
    LOCKED(&pool->lock);
    size_t members = 0;
    for (size_t i = 0; i < pool->disks.count; i++)
        members += pool->disks.all[i]->member;
    if (info->id == 0 || disks_find(&pool->disks, info->id) || members == POOL_DISKS_MAX ||
        info->traits.role > DISK_FAILED || info->traits.medium > DISK_SSD)
        return -EBADMSG;
    struct disk *disk = disks_find_labelled(&pool->disks, info->id, serial);
    if (!disk) {
        disk = disks_append(&pool->disks, info->id, serial);
        if (!pool->disks.copied)
            memcpy(disk->info.path, info->path, sizeof info->path);
        disk->info.capacity_bytes = info->capacity_bytes;
    }
    if (info->missing_since_ns || !disk_is_writable(disk))
        disk_note_absence(disk, info->missing_since_ns);
    disk->member = true;
    disk->info.traits = info->traits;
    disk->info.added_ns = info->added_ns;
    disk->info.read_errors = info->read_errors;
    disk->info.write_errors = info->write_errors;
    disk->info.checksum_errors += info->checksum_errors;
    disk->dirty |= disk->info.missing_since_ns != info->missing_since_ns;
    if (strcmp(disk->info.path, info->path) != 0) {
        disk->dirty = true;
        labels_all_due(&pool->history);
    }
    return 0;
}

int pool_load_copyset(struct pool *pool, const uint32_t *members, size_t width)
{
    LOCKED(&pool->lock);
    if (width < 2 || width > STRIPE_SHARDS_MAX)
        return -EBADMSG;
    for (size_t i = 0; i < width; i++)
        if (!disks_find(&pool->disks, members[i]))
            return -EBADMSG;
    copyset_insert(&pool->allocator.copysets[width], members);
    return 0;
}

int pool_load_stripe(struct pool *pool, const struct stripe_info *info)
{
    LOCKED(&pool->lock);
    return pool_map_load_stripe(&pool->map, info);
}

int pool_load_segment(struct pool *pool, const struct segment_info *info)
{
    LOCKED(&pool->lock);
    return pool_map_load_segment(&pool->map, info);
}

/* A segment that a crash left open may have grown in any commit, up to the last. */
static void date_unsealed(struct pool *pool)
{
    ASSERT_LOCKED(&pool->lock);
    MAP_EACH (slot, &pool->map.dirty_segments) {
        const struct segment *segment = map_get(&pool->map.segments, slot->key);
        struct stripe *stripe = segment->stripe;
        for (uint32_t i = 0; segment->length > 0 && i < stripe->n; i++)
            stripe->shards[i]->written =
                MAX(stripe->shards[i]->written, commit_last_major(pool->history.opened_commit));
        pool_map_dirty_stripe(&pool->map, stripe->id);
    }
}

static void trim_unsealed(struct pool *pool)
{
    ASSERT_LOCKED(&pool->lock);
    MAP_EACH (slot, &pool->map.dirty_segments) {
        const struct segment *segment = map_get(&pool->map.segments, slot->key);
        for (uint32_t i = 0; i < segment->stripe->n; i++) {
            const struct shard *shard = segment->stripe->shards[i];
            struct drive_request trim = {
                .kind = DRIVE_TRUNCATE, .file = shard->file, .length = shard->blocks * BLOCK_BYTES};
            if (shard_available(shard))
                drive_io_release(drive_submit(shard->disk->drive, trim));
        }
    }
}

/* Drops the lock. */
static void drop_former_members(struct pool *pool)
{
    ASSERT_LOCKED(&pool->lock);
    for (size_t i = 0; i < pool->disks.count; i++) {
        struct disk *disk = pool->disks.all[i];
        disk->label_due |= disk->label_epoch.token != pool->history.durable_epoch.token;
        if (disk->member || !disk->drive)
            continue;
        log_warning("%s is no longer a member of this pool, and is left alone", disk->info.path);
        struct drive *drive = TAKE(disk->drive);
        UNLOCKED(&pool->lock, drive_close(drive));
    }
    pool->loaded = true;
    pool->disks.topology++;
}

static int adopt(struct pool *pool, const struct pool_opening *opening, struct error *error)
{
    LOCKED(&pool->lock);
    if (pool->history.epoch_count == 0)
        return error_set(error, -EBADMSG, "the pool's database has no history");
    pool->stored_counters = opening->counters;
    pool->map.last_id = opening->counters.last_file;
    pool->disks.last_id = opening->counters.last_disk;
    pool->read_mirror = opening->read_mirror;
    history_open(&pool->history, opening->commit);
    date_unsealed(pool);
    TRY(opening->overrule ? ancestry_overrule(pool, error) : ancestry_check(pool, error));
    vouch_adopt_labels(&pool->history);
    drop_former_members(pool);
    return 0;
}

int pool_loaded(struct pool *pool, const struct pool_opening *opening, struct error *error)
{
    TRY(adopt(pool, opening, error));
    LOCKED(&pool->lock);
    /* Before the salvage is committed: from then on a sweep would take them for orphans. */
    for (size_t i = 0; opening->incomplete && !pool->read_only && i < pool->disks.count; i++)
        if (pool->disks.all[i]->member && disk_drive(pool->disks.all[i]))
            TRY(sweep_set_aside(pool, pool->disks.all[i], error));
    if (!opening->overrule && !pool->read_only && history_may_delete(&pool->history))
        trim_unsealed(pool);
    for (size_t i = 0; i < pool->disks.count; i++)
        if (pool->disks.all[i]->member && !pool->disks.all[i]->drive)
            log_warning("the disk %s is missing", pool->disks.all[i]->info.path);
    space_measure(&pool->allocator, true);
    return 0;
}
