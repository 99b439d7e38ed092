#include "backend/pool/disk/disks.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "backend/base/clock.h"
#include "backend/base/log.h"
#include "backend/base/path.h"
#include "backend/base/random.h"
#include "backend/model/live/copyset.h"
#include "backend/pool/disk/wipe.h"

void disks_init(struct disk_set *disks, struct mutex *lock, const uint8_t *pool_id,
                struct settings *settings, bool read_only)
{
    *disks = (struct disk_set){.lock = lock,
                               .pool_id = pool_id,
                               .settings = settings,
                               .read_only = read_only,
                               .topology = 1,
                               .timeout_ns = settings_integer(settings, "disk.timeout")};
    mutex_init(&disks->watchers.lock, RANK_POOL_WATCH);
}

void disks_close(struct disk_set *disks, bool wipe)
{
    for (size_t i = 0; i < disks->count; i++) {
        struct disk *disk = disks->all[i];
        if (wipe && (!disk->drive || disk_wipe(disk->drive) < 0))
            log_warning("could not remove %s/" POOL_FOLDER, disk->info.path);
        drive_close(disk->drive);
        drive_close(disk->failed_drive);
        drive_release(disk->hung_probe);
        map_free(&disk->shards);
        free(disk);
    }
    free(disks->all);
    mutex_destroy(&disks->watchers.lock);
}

struct disk *disks_find(const struct disk_set *disks, uint32_t id)
{
    ASSERT_LOCKED(disks->lock);
    for (size_t i = 0; i < disks->count; i++)
        if (disks->all[i]->info.id == id && disks->all[i]->member)
            return disks->all[i];
    return NULL;
}

struct disk *disks_find_labelled(const struct disk_set *disks, uint32_t id, uint64_t serial)
{
    ASSERT_LOCKED(disks->lock);
    for (size_t i = 0; i < disks->count; i++)
        if (disks->all[i]->info.id == id && disks->all[i]->serial == serial)
            return disks->all[i];
    return NULL;
}

struct disk *disks_with_drive(const struct disk_set *disks, const struct drive *drive)
{
    ASSERT_LOCKED(disks->lock);
    for (size_t i = 0; i < disks->count; i++)
        if (disks->all[i]->drive == drive)
            return disks->all[i];
    return NULL;
}

struct disk *disks_append(struct disk_set *disks, uint32_t id, uint64_t serial)
{
    ASSERT_LOCKED(disks->lock);
    struct disk *disk = NEW(struct disk);
    disk->info.id = id;
    disk->serial = serial;
    disk_set_trouble(disk, "it was not found");
    APPEND(disks->all, disks->count, disk);
    return disk;
}

bool disk_is_writable(const struct disk *disk)
{
    return disk_drive(disk) && !disk->info.read_only && !drive_is_read_only(disk->drive);
}

bool disk_takes_data(const struct disk *disk)
{
    return disk->member && disk_is_writable(disk) && disk->info.traits.role == DISK_ACTIVE;
}

bool disks_all_online(const struct disk_set *disks)
{
    ASSERT_LOCKED(disks->lock);
    for (size_t i = 0; i < disks->count; i++)
        if (disks->all[i]->member && !disk_drive(disks->all[i]))
            return false;
    return true;
}

bool disks_is_last_mirror(const struct disk_set *disks, const struct disk *disk)
{
    ASSERT_LOCKED(disks->lock);
    for (size_t i = 0; i < disks->count; i++) {
        const struct disk *other = disks->all[i];
        if (other != disk && other->member && other->info.holds_metadata && disk_drive(other))
            return false;
    }
    return disk->info.holds_metadata;
}

void disk_set_trouble(struct disk *disk, const char *trouble)
{
    REQUIRE(snprintf(disk->info.trouble, sizeof disk->info.trouble, "%s", trouble) >= 0);
}

/* Runs under the drive's lock, so it cannot take the pool's. */
static void drive_failed(void *context)
{
    struct disk_set *disks = context;
    disks->topology++;
    watchers_notify(&disks->watchers);
}

void disks_attach(struct disk_set *disks, struct disk *disk, struct probe *probe)
{
    ASSERT_LOCKED(disks->lock);
    const struct probe_result *found = probe->found;
    REQUIRE(!disk->drive);
    disk->drive = TAKE(probe->drive);
    drive_watch(disk->drive, drive_failed, disks);
    drive_set_timeout(disk->drive, disks->timeout_ns);
    if (found->labelled) {
        drive_expect_label(disk->drive);
        disk->label_epoch = found->label.epoch;
        disk->label_commit = found->label.commit;
    }
    memcpy(disk->info.path, found->path, sizeof disk->info.path);
    disk->info.device = found->device;
    disk->folder_inode = found->inode;
    disk->info.facts = found->facts;
    disk->info.exposed = found->exposed;
    drive_set_read_only(disk->drive, found->read_only);
    disk->info.read_only = found->read_only;
    disk->came_ns = clock_monotonic_ns();
    disk->info.needs_sweep = true;
    disk->info.listed = false;
    disk->label_due = !found->intact;
    disk_set_trouble(disk, "");
    disks->measured_ns = 0;
    disks->topology++;
}

void disks_apply_settings(struct disk_set *disks)
{
    ASSERT_LOCKED(disks->lock);
    int64_t timeout_ns = settings_integer(disks->settings, "disk.timeout");
    AUTO(free) char *here = settings_text(disks->settings, "location");
    for (size_t i = 0; i < disks->count; i++) {
        struct disk *disk = disks->all[i];
        disk->locality = copyset_shared_depth(here, disk->info.traits.location);
        disk->label_due |= timeout_ns != disks->timeout_ns;
        if (disk->drive)
            drive_set_timeout(disk->drive, timeout_ns);
    }
    disks->timeout_ns = timeout_ns;
}

int disks_check_apart(const struct probe_result *found, const char *other, struct error *error)
{
    if (strcmp(found->path, other) == 0)
        return error_set(error, -EINVAL, "the disk %s is given twice", other);
    if (path_within(found->path, other))
        return error_set(error, -EINVAL, "%s is inside the disk %s", found->path, other);
    if (path_within(other, found->path))
        return error_set(error, -EINVAL, "%s is inside the disk %s", other, found->path);
    return 0;
}

struct disk *disks_admit(struct disk_set *disks, struct probe *probe)
{
    ASSERT_LOCKED(disks->lock);
    const struct probe_result *found = probe->found;
    struct disk *disk = disks_append(disks, ++disks->last_id, random_u64());
    disks_attach(disks, disk, probe);
    disk->info.traits.medium = found->facts.is_ssd ? DISK_SSD : DISK_HDD;
    disk->info.added_ns = clock_now_ns();
    disk->label_due = true;
    return disk;
}
