/* What backend/meta asks and tells of the disks that hold its mirrors. */
#include <string.h>

#include "backend/pool/internal.h"

static bool has_writable_mirror(const struct pool *pool)
{
    for (size_t i = 0; i < pool->disks.count; i++)
        if (pool->disks.all[i]->info.holds_metadata && disk_is_writable(pool->disks.all[i]))
            return true;
    return false;
}

/* A new disk waits until a commit names it, unless none can be made without it. */
static bool may_hold_mirror(const struct pool *pool, const struct disk *disk)
{
    ASSERT_LOCKED(&pool->lock);
    if (!disk_drive(disk) || (!disk->member && pool->loaded))
        return false;
    return disk->membership == DISK_STAYING || disk->info.holds_metadata ||
           !has_writable_mirror(pool);
}

void pool_homes(struct pool *pool, struct pool_homes *homes)
{
    LOCKED(&pool->lock);
    *homes = (struct pool_homes){.homes = NEW_ARRAY(struct pool_home, pool->disks.count)};
    for (size_t i = 0; i < pool->disks.count; i++) {
        const struct disk *disk = pool->disks.all[i];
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
        if (pool->map.stripes_by_parity[parity])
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
    const struct disk *disk = disks_with_drive(&pool->disks, drive);
    return real && disk && strcmp(disk->info.path, real) == 0;
}

void pool_note_mirror(struct pool *pool, const struct drive *drive, bool holds_metadata)
{
    LOCKED(&pool->lock);
    struct disk *disk = disks_with_drive(&pool->disks, drive);
    if (disk) {
        disk->info.holds_metadata = holds_metadata;
        disk->had_mirror |= holds_metadata;
    }
}

void pool_note_bad_blocks(struct pool *pool, const struct drive *drive, uint64_t count)
{
    LOCKED(&pool->lock);
    struct disk *disk = disks_with_drive(&pool->disks, drive);
    if (disk) {
        disk->info.checksum_errors += count;
        disk->dirty = true;
    }
}
