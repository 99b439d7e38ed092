/* Finding a place for tierd's working files. */
#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "backend/base/io.h"
#include "backend/pool/monitor.h"
#include "backend/pool/space/measure.h"
#include "backend/pool/space/space.h"

#define WORKSPACE "tierd"

static int find_folder(int *folder, void *data)
{
    (void)data;
    return faccessat(*folder, WORKSPACE, W_OK, 0) < 0 ? -errno : 0;
}

static int make_folder(int *folder, void *data)
{
    (void)data;
    return io_mkdir(*folder, WORKSPACE, 0700);
}

/* Drops the lock. */
static char *try_disks(struct pool *pool, bool needs_room, int (*call)(int *folder, void *data))
{
    ASSERT_LOCKED(&pool->lock);
    for (size_t i = 0; i < pool->disks.count; i++) {
        struct disk *disk = pool->disks.all[i];
        if (!disk_is_writable(disk) || !disk->info.holds_metadata ||
            disk->info.traits.role == DISK_FAILED ||
            (needs_room && !space_fits_backup(&pool->allocator, disk)))
            continue;
        AUTO(drive_release) struct drive *drive = drive_retain(disk->drive);
        int64_t result;
        UNLOCKED(&pool->lock, result = drive_run(
                                  drive, (struct drive_request){.kind = DRIVE_CALL, .call = call}));
        if (result < 0 || !disk_is_writable(disk))
            continue;
        disk->has_workspace = true;
        return memory_format("%s/" POOL_FOLDER "/" WORKSPACE, disk->info.path);
    }
    return NULL;
}

char *pool_workspace(struct pool *pool)
{
    LOCKED(&pool->lock);
    if (pool->read_only)
        return try_disks(pool, false, find_folder);
    space_measure(&pool->allocator, false);
    char *path = NULL;
    for (int needs_room = 1; needs_room >= 0 && !path; needs_room--)
        path = try_disks(pool, needs_room, find_folder) ?: try_disks(pool, needs_room, make_folder);
    return path;
}

uint64_t pool_workspaces_lost(struct pool *pool)
{
    LOCKED(&pool->lock);
    pool_notice_failures(pool);
    return pool->disks.workspaces_lost;
}

static int touch_folder(int *folder, void *data)
{
    (void)data;
    return utimensat(*folder, WORKSPACE, NULL, 0) < 0 ? -errno : 0;
}

void pool_touch_workspace(struct pool *pool)
{
    LOCKED(&pool->lock);
    struct drive_request request = {.kind = DRIVE_CALL, .call = touch_folder};
    for (size_t i = 0; i < pool->disks.count && !pool->read_only; i++) {
        const struct disk *disk = pool->disks.all[i];
        if (disk->has_workspace && disk_is_writable(disk))
            drive_io_release(drive_submit(disk->drive, request));
    }
}
