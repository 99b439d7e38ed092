/* Rebuilding the map from the database, and checking the disks against its history. */
#include <errno.h>
#include <string.h>

#include "backend/base/log.h"
#include "backend/pool/disk/disks.h"
#include "backend/pool/history/labels.h"
#include "backend/pool/history/vouch.h"
#include "backend/pool/map/map.h"
#include "backend/pool/space/space.h"
#include "backend/pool/sweep.h"

void pool_load_epoch(struct pool *pool, struct epoch_record record)
{
    LOCKED(&pool->lock);
    APPEND(pool->history, pool->history_count, record);
}

int pool_load_disk(struct pool *pool, const struct disk_info *info, uint64_t serial)
{
    LOCKED(&pool->lock);
    size_t members = 0;
    for (size_t i = 0; i < pool->disk_count; i++)
        members += pool->disks[i]->member;
    if (info->id == 0 || disks_find(pool, info->id) || members == POOL_DISKS_MAX ||
        info->traits.role > DISK_FAILED || info->traits.medium > DISK_SSD)
        return -EBADMSG;
    struct disk *disk = disks_find_labelled(pool, info->id, serial);
    if (!disk) {
        disk = disks_append(pool, info->id, serial);
        if (!pool->copy)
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
        stamp_all_due(pool);
    }
    return 0;
}

int pool_load_copyset(struct pool *pool, const uint32_t *members, size_t width)
{
    LOCKED(&pool->lock);
    if (width < 2 || width > STRIPE_SHARDS_MAX)
        return -EBADMSG;
    for (size_t i = 0; i < width; i++)
        if (!disks_find(pool, members[i]))
            return -EBADMSG;
    copyset_insert(&pool->copysets[width], members);
    return 0;
}

int pool_load_stripe(struct pool *pool, const struct stripe_info *info)
{
    LOCKED(&pool->lock);
    if (info->k < 1 || info->k > info->n || info->n > STRIPE_SHARDS_MAX ||
        info->layout > STRIPE_FLOW || map_get(&pool->stripes, info->id))
        return -EBADMSG;
    for (uint32_t i = 0; i < info->n; i++)
        if (info->shards[i].file < FILE_FIRST_SHARD || info->shards[i].blocks > UINT32_MAX)
            return -EBADMSG;
    struct stripe *stripe = stripe_new(info->id, info->layout, info->k, info->n);
    for (uint32_t i = 0; i < info->n; i++) {
        const struct shard_info *record = &info->shards[i];
        struct shard *shard = shard_get(pool, disks_find(pool, record->disk), record->file);
        shard->stale |= record->stale;
        shard->blocks = record->blocks;
        shard->written = MAX(shard->written, record->written);
        shard_allocate(shard, shard->blocks);
        stripe->shards[i] = shard;
    }
    stripe_install(pool, stripe);
    map_remove(&pool->dirty_stripes, stripe->id);
    return 0;
}

/* Rows past a shard's end read as zeros, so a segment must never be taken to reach there. */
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
    struct stripe *stripe = map_get(&pool->stripes, info->stripe);
    if (!stripe || info->slot >= stripe->k || stripe->segments[info->slot] || !fits(stripe, info) ||
        info->stream >= POOL_STREAM_COUNT || map_get(&pool->segments, info->id))
        return -EBADMSG;
    struct segment *segment = segment_new(pool, info->id, info->stream);
    segment_place(pool, segment, stripe, info->slot);
    segment_resize(pool, segment, info->length, info->live_bytes);
    /* What a crash left open is never appended to again, and stays dirty to say so. */
    segment->sealed = true;
    if (info->sealed)
        map_remove(&pool->dirty_segments, segment->id);
    for (uint32_t i = 0; stripe->k == 1 && i < stripe->n; i++) {
        stripe->shards[i]->blocks = blocks_holding(info->length);
        shard_allocate(stripe->shards[i], stripe->shards[i]->blocks);
    }
    return 0;
}

static int refuse(struct pool *pool, const struct disk *stranger, struct error *error)
{
    const struct disk *ours = NULL;
    const struct disk *mirror = stranger;
    for (size_t i = 0; i < pool->disk_count; i++) {
        const struct disk *disk = pool->disks[i];
        if (!disk->info.holds_metadata)
            continue;
        mirror = disk;
        if (stamp_in_history(pool, disk->label_epoch, disk->label_commit))
            ours = disk;
    }
    if (!ours)
        return error_set(error, -ESTALE,
                         "the database on %s is older than the disk %s, so nothing was touched: "
                         "bring back a disk with a newer one, or go on from the old one with "
                         "`tierfs fsck --pick %s %s`",
                         mirror->info.path, stranger->info.path, mirror->info.path,
                         mirror->info.path);
    return error_set(error, -ESTALE,
                     "the disks %s and %s have diverged: they ran apart and each may have changes "
                     "that the other lacks; keep one side with `tierfs fsck --pick DISK %s`",
                     ours->info.path, stranger->info.path, ours->info.path);
}

/* Leaves the lock. */
static bool is_stranger(struct pool *pool, const struct disk *disk)
{
    uint64_t commit = disk->label_commit;
    /* Within its own epoch, the database in use is the newest that any mirror has. */
    if (disk->label_epoch.token != pool->stamped_epoch.token)
        commit = stamp_acknowledged(pool, disk->drive, disk->label_epoch, commit);
    return !stamp_in_history(pool, disk->label_epoch, commit);
}

/* Leaves the lock. */
static int check_lineage(struct pool *pool, struct error *error)
{
    for (size_t i = 0; i < pool->disk_count; i++)
        if (pool->disks[i]->drive && is_stranger(pool, pool->disks[i]))
            return refuse(pool, pool->disks[i], error);
    return 0;
}

/* Leaves the lock. The next commit begins an epoch that outranks every label. */
static int overrule_others(struct pool *pool, struct error *error)
{
    for (size_t i = 0; i < pool->disk_count; i++) {
        struct disk *disk = pool->disks[i];
        pool->highest_epoch = MAX(pool->highest_epoch, disk->label_epoch.number);
        /* The commits of another history vouch for nothing in this one. */
        if (disk->drive && !stamp_in_history(pool, disk->label_epoch, disk->label_commit))
            disk->label_commit = 0;
        if (disk->member && disk_drive(disk))
            TRY(sweep_set_aside(pool, disk, error));
    }
    pool->heavy = true;
    return 0;
}

/* A segment that a crash left open may have grown in any commit, up to the last. */
static void date_unsealed(struct pool *pool)
{
    MAP_EACH (slot, &pool->dirty_segments) {
        const struct segment *segment = map_get(&pool->segments, slot->key);
        struct stripe *stripe = segment->stripe;
        for (uint32_t i = 0; segment->length > 0 && i < stripe->n; i++)
            stripe->shards[i]->written =
                MAX(stripe->shards[i]->written, commit_last_heavy(pool->opened_commit));
        map_put(&pool->dirty_stripes, stripe->id, stripe);
    }
}

static void trim_unsealed(struct pool *pool)
{
    MAP_EACH (slot, &pool->dirty_segments) {
        const struct segment *segment = map_get(&pool->segments, slot->key);
        for (uint32_t i = 0; i < segment->stripe->n; i++) {
            const struct shard *shard = segment->stripe->shards[i];
            struct drive_request trim = {
                .kind = DRIVE_TRUNCATE, .file = shard->file, .length = shard->blocks * BLOCK_BYTES};
            if (shard_available(shard))
                drive_io_release(drive_submit(shard->disk->drive, trim));
        }
    }
}

/* Leaves the lock. */
static void settle_membership(struct pool *pool)
{
    for (size_t i = 0; i < pool->disk_count; i++) {
        struct disk *disk = pool->disks[i];
        disk->label_due |= disk->label_epoch.token != pool->stamped_epoch.token;
        if (disk->member || !disk->drive)
            continue;
        log_warning("%s is no longer a member of this pool, and is left alone", disk->info.path);
        struct drive *drive = TAKE(disk->drive);
        UNLOCKED(pool, drive_close(drive));
    }
    pool->loaded = true;
    pool->topology++;
}

static int adopt(struct pool *pool, const struct pool_opening *opening, struct error *error)
{
    LOCKED(&pool->lock);
    if (pool->history_count == 0)
        return error_set(error, -EBADMSG, "the pool's database has no history");
    pool->counters = pool->stored_counters = opening->counters;
    pool->read_mirror = opening->read_mirror;
    pool->stamped_epoch = pool->history[pool->history_count - 1].epoch;
    pool->opened_epoch = pool->highest_epoch = pool->stamped_epoch.number;
    pool->opened_commit = pool->last_commit = opening->commit;
    date_unsealed(pool);
    TRY(opening->overrule ? overrule_others(pool, error) : check_lineage(pool, error));
    for (size_t i = 0; i < pool->disk_count; i++) {
        struct disk *disk = pool->disks[i];
        if (!disk->drive)
            continue;
        pool->stamped_commit = MAX(pool->stamped_commit, disk->label_commit);
        proof_doubt_after(disk, disk->label_commit);
    }
    settle_membership(pool);
    return 0;
}

int pool_loaded(struct pool *pool, const struct pool_opening *opening, struct error *error)
{
    TRY(adopt(pool, opening, error));
    LOCKED(&pool->lock);
    /* Before the salvage is committed: from then on a sweep would take them for litter. */
    for (size_t i = 0; opening->incomplete && !pool->read_only && i < pool->disk_count; i++)
        if (pool->disks[i]->member && disk_drive(pool->disks[i]))
            TRY(sweep_set_aside(pool, pool->disks[i], error));
    if (!opening->overrule && !pool->read_only && stamp_may_delete(pool))
        trim_unsealed(pool);
    for (size_t i = 0; i < pool->disk_count; i++)
        if (pool->disks[i]->member && !pool->disks[i]->drive)
            log_warning("the disk %s is missing", pool->disks[i]->info.path);
    space_measure(pool, true);
    return 0;
}
