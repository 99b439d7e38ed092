/* Listing, adding, changing and forgetting disks. */
#include "backend/pool/members.h"

#include <errno.h>
#include <string.h>

#include "backend/base/numbers.h"
#include "backend/pool/disk/absence.h"
#include "backend/pool/history/labels.h"
#include "backend/pool/map/shard.h"
#include "backend/pool/map/stripe.h"
#include "backend/pool/monitor.h"
#include "backend/pool/space/measure.h"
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
    pool_notice_failures(pool);
    disks_review_absences(&pool->disks);
    shard_reap(&pool->map, false);
    struct disk_info *infos = NEW_ARRAY(struct disk_info, pool->disks.count);
    *count = 0;
    for (size_t i = 0; i < pool->disks.count; i++) {
        const struct disk *disk = pool->disks.all[i];
        if (!disk->member)
            continue;
        struct disk_info *info = &infos[(*count)++];
        *info = disk->info;
        info->online = disk->drive;
        if (disk->drive && !info->read_only)
            info->missing_since_ns = 0;
        info->free_bytes = space_free(&pool->allocator, disk, false);
        if (disk->drive)
            drive_traffic(disk->drive, &info->read_bytes, &info->written_bytes);
    }
    qsort(infos, *count, sizeof *infos, by_id);
    return infos;
}

static void membership_changed(struct pool *pool, struct disk *disk)
{
    ASSERT_LOCKED(&pool->lock);
    disk->dirty = true;
    pool->map.commit_needed = COMMIT_MAJOR;
    pool->disks.measured_ns = 0;
    pool->disks.topology++;
    copysets_draw(&pool->allocator);
    pool_notify(pool);
}

static int check_newcomer(struct pool *pool, const struct probe_result *found, struct error *error)
{
    ASSERT_LOCKED(&pool->lock);
    const struct label *label = &found->label;
    const struct disk *known =
        found->labelled ? disks_find_labelled(&pool->disks, label->disk, label->serial) : NULL;
    if (known && (known->member || known->drive))
        return error_set(error, -EEXIST, "%s is already in this pool", found->given);
    if (found->labelled && !history_contains(&pool->history, label->epoch, label->commit))
        return error_set(error, -ESTALE,
                         "%s ran apart from this pool and may hold data that it lacks: move its "
                         "folder " POOL_FOLDER " aside first",
                         found->given);
    size_t members = 0;
    for (size_t i = 0; i < pool->disks.count; i++) {
        members += pool->disks.all[i]->member;
        if (pool->disks.all[i]->member && pool->disks.all[i]->drive)
            TRY(disks_check_apart(found, pool->disks.all[i]->info.path, error));
    }
    if (members == POOL_DISKS_MAX)
        return error_set(error, -E2BIG, "a pool has at most %d disks", POOL_DISKS_MAX);
    return 0;
}

/* Drops the lock. */
static int probe_newcomer(struct pool *pool, const char *path, enum probe_purpose purpose,
                          struct probe **probe, struct error *error)
{
    ASSERT_LOCKED(&pool->lock);
    int result;
    *probe = probe_start(path, purpose, pool->id, pool->disks.timeout_ns);
    UNLOCKED(&pool->lock, result = probe_wait(*probe, error));
    pool_notice_failures(pool);
    return result < 0 ? result : check_newcomer(pool, (*probe)->found, error);
}

int pool_add_disk(struct pool *pool, const char *path, uint32_t *id, struct error *error)
{
    if (pool->read_only)
        return error_set(error, -EROFS, "the pool is read-only");
    AUTO(probe_end) struct probe *look = NULL;
    AUTO(probe_end) struct probe *claim = NULL;
    LOCKED(&pool->history.label_lock);
    LOCKED(&pool->lock);
    TRY(probe_newcomer(pool, path, PROBE_EXAMINE, &look, error));
    TRY(probe_newcomer(pool, path, PROBE_CLAIM, &claim, error));
    /* The label comes first: after a crash here, the disk can simply be added again. */
    struct disk *disk = disks_admit(&pool->disks, claim);
    labels_write_due(&pool->history);
    pool_notice_failures(pool);
    if (!disk_is_writable(disk))
        return error_set(error, -EIO, "%s cannot be used: %s", path,
                         disk->drive ? "it is read-only" : disk->info.trouble);
    space_measure(&pool->allocator, true);
    /* From here the lock is kept, or a commit could name the disk in a copyset but lack it. */
    disk->member = true;
    disk->membership = DISK_JOINING;
    *id = disk->info.id;
    labels_all_due(&pool->history);
    membership_changed(pool, disk);
    return 0;
}

static int find_to_change(struct pool *pool, uint32_t id, struct disk **disk, struct error *error)
{
    ASSERT_LOCKED(&pool->lock);
    if (pool->read_only)
        return error_set(error, -EROFS, "the pool is read-only");
    *disk = disks_find(&pool->disks, id);
    return *disk ? 0 : error_set(error, -ENOENT, "the pool has no disk %u", id);
}

int pool_set_traits(struct pool *pool, uint32_t id, const struct disk_traits *traits,
                    struct error *error)
{
    LOCKED(&pool->lock);
    struct disk *disk;
    TRY(find_to_change(pool, id, &disk, error));
    if (traits->role != DISK_ACTIVE || strcmp(traits->location, disk->info.traits.location) != 0)
        copysets_withdraw(&pool->allocator, id);
    disk->info.traits = *traits;
    disks_apply_settings(&pool->disks);
    membership_changed(pool, disk);
    return 0;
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
    for (size_t i = 0; i < pool->disks.count; i++)
        others_online |= disk_takes_data(pool->disks.all[i]);
    if (!others_online)
        return error_set(error, -EINVAL, "no other disk is left to hold the metadata");
    if (disks_is_last_mirror(&pool->disks, disk))
        return error_set(error, -EBUSY,
                         "%s holds the only mirror of the metadata: make room on another disk",
                         disk->info.path);
    MAP_EACH (slot, &pool->map.stripes) {
        struct stripe *stripe = slot->value;
        for (uint32_t i = 0; i < stripe->n; i++)
            if (stripe->shards[i]->disk == disk)
                APPEND(holders, count, stripe);
    }
    if (count && !abandon)
        return error_set(error, -EBUSY, "%s still holds shards of %zu stripes", disk->info.path,
                         count);
    for (size_t i = 0; i < count; i++)
        stripe_abandon_shards(&pool->map, holders[i], disk);
    copysets_withdraw(&pool->allocator, id);
    disk->member = false;
    disk->membership = DISK_LEAVING;
    disk->abandoned = count > 0;
    labels_all_due(&pool->history);
    membership_changed(pool, disk);
    return 0;
}

int pool_check_labels(struct pool *pool)
{
    LOCKED(&pool->history.label_lock);
    LOCKED(&pool->lock);
    int count = labels_check(&pool->history);
    if (!pool->read_only) {
        labels_write_due(&pool->history);
        pool_notice_failures(pool);
    }
    return count;
}
