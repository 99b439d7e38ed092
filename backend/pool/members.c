/* Listing, adding, changing and forgetting disks. */
#include <errno.h>
#include <string.h>

#include "backend/base/numbers.h"
#include "backend/pool/disk/disks.h"
#include "backend/pool/history/labels.h"
#include "backend/pool/map/map.h"
#include "backend/pool/space/place.h"
#include "backend/pool/space/space.h"

static int by_id(const void *left, const void *right)
{
    const struct disk_info *a = left;
    const struct disk_info *b = right;
    return number_order(a->id, b->id);
}

struct disk_info *pool_disks(struct pool *pool, size_t *count)
{
    LOCKED(&pool->lock);
    disks_notice_failures(pool);
    disks_review_absences(pool);
    shard_reap(pool, false);
    struct disk_info *infos = NEW_ARRAY(struct disk_info, pool->disk_count);
    *count = 0;
    for (size_t i = 0; i < pool->disk_count; i++) {
        const struct disk *disk = pool->disks[i];
        if (!disk->member)
            continue;
        struct disk_info *info = &infos[(*count)++];
        *info = disk->info;
        info->online = disk->drive;
        if (disk->drive && !info->read_only)
            info->missing_since_ns = 0;
        info->free_bytes = space_free(pool, disk, false);
        if (disk->drive)
            drive_traffic(disk->drive, &info->read_bytes, &info->written_bytes);
    }
    qsort(infos, *count, sizeof *infos, by_id);
    return infos;
}

static void membership_changed(struct pool *pool, struct disk *disk)
{
    disk->dirty = true;
    pool->heavy = true;
    pool->measured_ns = 0;
    pool->topology++;
    place_draw_copysets(pool);
    pool_notify(pool);
}

static int check_newcomer(struct pool *pool, const struct findings *findings, struct error *error)
{
    const struct label *label = &findings->label;
    const struct disk *known =
        findings->labelled ? disks_find_labelled(pool, label->disk, label->serial) : NULL;
    if (known && (known->member || known->drive))
        return error_set(error, -EEXIST, "%s is already in this pool", findings->given);
    if (findings->labelled && !stamp_in_history(pool, label->epoch, label->commit))
        return error_set(error, -ESTALE,
                         "%s ran apart from this pool and may hold data that it lacks: move its "
                         "folder " POOL_FOLDER " aside first",
                         findings->given);
    size_t members = 0;
    for (size_t i = 0; i < pool->disk_count; i++) {
        members += pool->disks[i]->member;
        if (pool->disks[i]->member && pool->disks[i]->drive)
            TRY(disks_check_apart(findings, pool->disks[i]->info.path, error));
    }
    if (members == POOL_DISKS_MAX)
        return error_set(error, -E2BIG, "a pool has at most %d disks", POOL_DISKS_MAX);
    return 0;
}

/* Leaves the lock. */
static int visit_newcomer(struct pool *pool, const char *path, enum visit_purpose purpose,
                          struct visit **visit, struct error *error)
{
    int result;
    *visit = visit_start(path, purpose, pool->id, pool->timeout_ns);
    UNLOCKED(pool, result = visit_wait(*visit, error));
    disks_notice_failures(pool);
    return result < 0 ? result : check_newcomer(pool, (*visit)->findings, error);
}

int pool_add_disk(struct pool *pool, const char *path, uint32_t *id, struct error *error)
{
    if (pool->read_only)
        return error_set(error, -EROFS, "the pool is read-only");
    AUTO(visit_end) struct visit *look = NULL;
    AUTO(visit_end) struct visit *claim = NULL;
    LOCKED(&pool->label_lock);
    LOCKED(&pool->lock);
    TRY(visit_newcomer(pool, path, VISIT_EXAMINE, &look, error));
    TRY(visit_newcomer(pool, path, VISIT_CLAIM, &claim, error));
    /* The label comes first: after a crash here, the disk can simply be added again. */
    struct disk *disk = disks_admit(pool, claim);
    stamp_write_due(pool);
    if (!disk_is_writable(disk))
        return error_set(error, -EIO, "%s cannot be used: %s", path,
                         disk->drive ? "it is read-only" : disk->info.trouble);
    space_measure(pool, true);
    /* From here the lock is kept, or a commit could name the disk in a copyset but lack it. */
    disk->member = true;
    disk->fate = DISK_ADDED;
    *id = disk->info.id;
    stamp_all_due(pool);
    membership_changed(pool, disk);
    return 0;
}

static int find_to_change(struct pool *pool, uint32_t id, struct disk **disk, struct error *error)
{
    if (pool->read_only)
        return error_set(error, -EROFS, "the pool is read-only");
    *disk = disks_find(pool, id);
    return *disk ? 0 : error_set(error, -ENOENT, "the pool has no disk %u", id);
}

int pool_set_traits(struct pool *pool, uint32_t id, const struct disk_traits *traits,
                    struct error *error)
{
    LOCKED(&pool->lock);
    struct disk *disk;
    TRY(find_to_change(pool, id, &disk, error));
    if (traits->role != DISK_ACTIVE || strcmp(traits->location, disk->info.traits.location) != 0)
        place_withdraw(pool, id);
    disk->info.traits = *traits;
    disks_apply_settings(pool);
    membership_changed(pool, disk);
    return 0;
}

static void abandon_shards(struct pool *pool, struct stripe *stripe, const struct disk *disk)
{
    struct stripe *rest = stripe_new(stripe->id, stripe->layout, stripe->k, stripe->n);
    for (uint32_t i = 0; i < stripe->n; i++) {
        struct shard *shard = stripe->shards[i];
        if (shard->disk == disk) {
            rest->shards[i] = shard_get(pool, NULL, shard->file);
            rest->shards[i]->blocks = shard->blocks;
        } else {
            rest->shards[i] = shard;
            shard->references++;
        }
    }
    stripe_install(pool, rest);
}

int pool_forget_disk(struct pool *pool, uint32_t id, bool abandon, struct error *error)
{
    AUTO(free) struct stripe **holders = NULL;
    size_t count = 0;
    LOCKED(&pool->lock);
    struct disk *disk;
    TRY(find_to_change(pool, id, &disk, error));
    if (disk->info.traits.role == DISK_ACTIVE)
        return error_set(error, -EINVAL, "%s is still in use", disk->info.path);
    bool others_online = false;
    for (size_t i = 0; i < pool->disk_count; i++)
        others_online |= disk_takes_data(pool->disks[i]);
    if (!others_online)
        return error_set(error, -EINVAL, "no other disk is left to hold the metadata");
    if (disks_is_last_mirror(pool, disk))
        return error_set(error, -EBUSY,
                         "%s holds the only mirror of the metadata: make room on another disk",
                         disk->info.path);
    MAP_EACH (slot, &pool->stripes) {
        struct stripe *stripe = slot->value;
        for (uint32_t i = 0; i < stripe->n; i++)
            if (stripe->shards[i]->disk == disk)
                APPEND(holders, count, stripe);
    }
    if (count && !abandon)
        return error_set(error, -EBUSY, "%s still holds shards of %zu stripes", disk->info.path,
                         count);
    for (size_t i = 0; i < count; i++)
        abandon_shards(pool, holders[i], disk);
    place_withdraw(pool, id);
    disk->member = false;
    disk->fate = DISK_FORGOTTEN;
    disk->abandoned = count > 0;
    stamp_all_due(pool);
    membership_changed(pool, disk);
    return 0;
}

static bool has_writable_mirror(const struct pool *pool)
{
    for (size_t i = 0; i < pool->disk_count; i++)
        if (pool->disks[i]->info.holds_metadata && disk_is_writable(pool->disks[i]))
            return true;
    return false;
}

/* A new disk waits until a commit names it, unless none can be made without it. */
static bool may_hold_mirror(const struct pool *pool, const struct disk *disk)
{
    if (!disk_drive(disk) || (!disk->member && pool->loaded))
        return false;
    return disk->fate == DISK_STAYS || disk->info.holds_metadata || !has_writable_mirror(pool);
}

void pool_homes(struct pool *pool, struct pool_homes *homes)
{
    LOCKED(&pool->lock);
    *homes = (struct pool_homes){.homes = NEW_ARRAY(struct pool_home, pool->disk_count)};
    for (size_t i = 0; i < pool->disk_count; i++) {
        const struct disk *disk = pool->disks[i];
        if (!may_hold_mirror(pool, disk))
            continue;
        struct pool_home *home = &homes->homes[homes->count++];
        *home = (struct pool_home){.drive = drive_retain(disk->drive),
                                   .traits = disk->info.traits,
                                   .epoch = disk->label_epoch,
                                   .capacity_bytes = disk->info.capacity_bytes};
        /* Like a failed disk, it is fit only to be read from. */
        if (!disk_is_writable(disk))
            home->traits.role = DISK_FAILED;
    }
    for (uint32_t parity = 0; parity < STRIPE_SHARDS_MAX; parity++)
        if (pool->stripes_by_parity[parity])
            homes->parity = parity;
}

void pool_homes_free(struct pool_homes *homes)
{
    for (size_t i = 0; i < homes->count; i++)
        drive_release(homes->homes[i].drive);
    free(homes->homes);
}

bool pool_drive_is_at(struct pool *pool, const struct drive *drive, const char *path)
{
    AUTO(free) char *real = realpath(path, NULL);
    LOCKED(&pool->lock);
    const struct disk *disk = disks_with_drive(pool, drive);
    return real && disk && strcmp(disk->info.path, real) == 0;
}

void pool_note_mirror(struct pool *pool, const struct drive *drive, bool holds_metadata)
{
    LOCKED(&pool->lock);
    struct disk *disk = disks_with_drive(pool, drive);
    if (disk) {
        disk->info.holds_metadata = holds_metadata;
        disk->had_mirror |= holds_metadata;
    }
}

void pool_note_bad_blocks(struct pool *pool, const struct drive *drive, uint64_t count)
{
    LOCKED(&pool->lock);
    struct disk *disk = disks_with_drive(pool, drive);
    if (disk) {
        disk->info.checksum_errors += count;
        disk->dirty = true;
    }
}
