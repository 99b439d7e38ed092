/* Rebuilding the map from the database, and checking the disks against its history. */
#include <errno.h>
#include <string.h>

#include "backend/base/log.h"
#include "backend/pool/ancestry.h"
#include "backend/pool/disk/absence.h"
#include "backend/pool/history/labels.h"
#include "backend/pool/map/segment.h"
#include "backend/pool/map/shard.h"
#include "backend/pool/map/stripe.h"
#include "backend/pool/space/measure.h"
#include "backend/pool/sweep.h"

void pool_load_epoch(struct pool *pool, struct epoch_record record)
{
    LOCKED(&pool->lock);
    APPEND(pool->history.epochs, pool->history.epoch_count, record);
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
    if (info->k < 1 || info->k > info->n || info->n > STRIPE_SHARDS_MAX ||
        info->layout > STRIPE_FLOW || map_get(&pool->map.stripes, info->id))
        return -EBADMSG;
    for (uint32_t i = 0; i < info->n; i++)
        if (info->shards[i].file < FILE_FIRST_SHARD || info->shards[i].blocks > UINT32_MAX)
            return -EBADMSG;
    struct stripe *stripe = stripe_new(info->id, info->layout, info->k, info->n);
    for (uint32_t i = 0; i < info->n; i++) {
        const struct shard_info *record = &info->shards[i];
        struct shard *shard =
            shard_get(&pool->map, disks_find(&pool->disks, record->disk), record->file);
        shard->stale |= record->stale;
        shard->blocks = record->blocks;
        shard->written = MAX(shard->written, record->written);
        shard_allocate(shard, shard->blocks);
        stripe->shards[i] = shard;
    }
    stripe_install(&pool->map, stripe);
    map_remove(&pool->map.dirty_stripes, stripe->id);
    return 0;
}

/* Blocks past a shard's end read as zeros, so a segment must never be taken to reach there. */
static bool fits(const struct stripe *stripe, const struct segment_info *info)
{
    uint64_t blocks = blocks_holding(info->length);
    if (stripe->k == 1)
        return blocks <= UINT32_MAX;
    if (stripe->layout == STRIPE_BLOCK)
        return stripe->shards[info->slot]->blocks == blocks;
    for (uint32_t i = 0; i < stripe->k; i++)
        if (stripe->shards[i]->blocks != (blocks + stripe->k - 1 - i) / stripe->k)
            return false;
    return info->slot == 0;
}

int pool_load_segment(struct pool *pool, const struct segment_info *info)
{
    LOCKED(&pool->lock);
    struct stripe *stripe = map_get(&pool->map.stripes, info->stripe);
    if (!stripe || info->slot >= stripe->k || stripe->segments[info->slot] || !fits(stripe, info) ||
        info->stream >= POOL_STREAM_COUNT || map_get(&pool->map.segments, info->id))
        return -EBADMSG;
    struct segment *segment = segment_new(&pool->map, info->id, info->stream);
    segment_place(&pool->map, segment, stripe, info->slot);
    segment_resize(&pool->map, segment, info->length, info->live_bytes);
    /* What a crash left open is never appended to again, and stays dirty to say so. */
    segment->sealed = true;
    if (info->sealed)
        map_remove(&pool->map.dirty_segments, segment->id);
    for (uint32_t i = 0; stripe->k == 1 && i < stripe->n; i++) {
        stripe->shards[i]->blocks = blocks_holding(info->length);
        shard_allocate(stripe->shards[i], stripe->shards[i]->blocks);
    }
    return 0;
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
    pool->history.durable_epoch = history_epoch(&pool->history);
    pool->history.opened_epoch = pool->history.highest_epoch = pool->history.durable_epoch.number;
    pool->history.opened_commit = pool->history.last_commit = opening->commit;
    date_unsealed(pool);
    TRY(opening->overrule ? ancestry_overrule(pool, error) : ancestry_check(pool, error));
    for (size_t i = 0; i < pool->disks.count; i++) {
        struct disk *disk = pool->disks.all[i];
        if (!disk->drive)
            continue;
        pool->history.durable_major = MAX(pool->history.durable_major, disk->label_commit);
        shards_mark_unverified(disk, disk->label_commit);
    }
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
