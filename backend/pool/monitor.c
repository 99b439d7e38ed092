/* Noticing disks that vanish or come back while the pool is open. */
#include <errno.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "backend/base/clock.h"
#include "backend/base/log.h"
#include "backend/pool/disk/disks.h"
#include "backend/pool/history/labels.h"
#include "backend/pool/history/vouch.h"
#include "backend/pool/io/names.h"

#define HUNG_RETRY_NS (10 * MINUTE_NS)

struct whereabouts {
    char path[PATH_MAX + sizeof POOL_FOLDER + 1];
    uint64_t device;
    uint64_t inode;
};

/* The kernel answers all of this from its caches. */
static int presence_call(int *folder, void *data)
{
    const struct whereabouts *expected = data;
    struct stat status;
    if (stat(expected->path, &status) < 0)
        return -errno;
    if (status.st_dev != expected->device || status.st_ino != expected->inode)
        return -ENOENT;
    if (faccessat(*folder, NAME_LABEL, F_OK, 0) < 0 &&
        faccessat(*folder, NAME_WITNESS, F_OK, 0) < 0)
        return -errno;
    return 0;
}

/* Leaves the lock. */
static void check_presence(struct pool *pool, const struct disk *disk)
{
    AUTO(drive_release) struct drive *drive = drive_retain(disk->drive);
    AUTO(io_buffer_release) struct io_buffer *buffer = io_buffer_new(sizeof(struct whereabouts));
    struct whereabouts *expected = (void *)buffer->data;
    *expected = (struct whereabouts){.device = disk->info.device, .inode = disk->folder_inode};
    memcpy(mempcpy(expected->path, disk->info.path, strlen(disk->info.path)), "/" POOL_FOLDER,
           sizeof POOL_FOLDER + 1);
    struct drive_request order = {
        .kind = DRIVE_CALL, .call = presence_call, .buffer = buffer, .data = buffer->data};
    int result;
    UNLOCKED(pool, result = (int)drive_run(drive, order));
    struct error cause;
    error_format_system(&cause, result, "it has vanished");
    if (result < 0 && result != -ENOMEM)
        drive_fail(drive, cause.message);
}

static int writable_call(int *folder, void *data)
{
    (void)data;
    return folder_is_writable(*folder);
}

/* Leaves the lock. */
static void check_writable(struct pool *pool, struct disk *disk)
{
    AUTO(drive_release) struct drive *drive = drive_retain(disk->drive);
    struct drive_request order = {.kind = DRIVE_CALL, .call = writable_call};
    int64_t writable;
    UNLOCKED(pool, writable = drive_run(drive, order));
    if (writable <= 0 || disk->drive != drive || !disk->info.read_only)
        return;
    drive_set_read_only(drive, false);
    disk->info.read_only = false;
    disk->info.needs_sweep = disk->label_due = true;
    disk->came_ns = clock_monotonic_ns();
    pool->measured_ns = 0;
    pool->topology++;
    log_info("the disk %s takes writes again", disk->info.path);
    pool_notify(pool);
}

static void welcome_back(struct pool *pool, struct visit *visit, uint64_t acknowledged, bool insist)
{
    const struct label *label = &visit->findings->label;
    struct disk *disk = disks_find_labelled(pool, label->disk, label->serial);
    if (!disk || !disk->member || disk->drive || (!insist && clock_monotonic_ns() < disk->retry_ns))
        return;
    if (!stamp_in_history(pool, label->epoch, acknowledged)) {
        disk_set_trouble(disk,
                         "it ran apart from these disks; unmount, then mount with all of them");
        return;
    }
    if (strcmp(disk->info.path, visit->findings->path) != 0)
        stamp_all_due(pool);
    disks_attach(pool, disk, visit);
    proof_doubt_after(disk, disk->label_commit);
    disk->label_due = true;
    disk->dirty = true;
    log_info("the disk %s is back", disk->info.path);
    pool_notify(pool);
}

/* Leaves the lock. If the path hangs, gives the drive that waits for it. */
static struct drive *try_path(struct pool *pool, const char *path, bool insist)
{
    struct visit *visit = visit_start(path, VISIT_OPEN, pool->id, pool->timeout_ns);
    int result;
    UNLOCKED(pool, result = visit_wait(visit, NULL));
    const struct label *label = &visit->findings->label;
    uint64_t acknowledged =
        result == 0 ? stamp_acknowledged(pool, visit->drive, label->epoch, label->commit) : 0;
    UNLOCKED(pool, mutex_lock(&pool->label_lock));
    disks_notice_failures(pool);
    if (result == 0)
        welcome_back(pool, visit, acknowledged, insist);
    struct drive *hung = result == -ETIMEDOUT ? drive_retain(visit->drive) : NULL;
    UNLOCKED(pool, mutex_unlock(&pool->label_lock); visit_end(visit));
    return hung;
}

static bool path_in_use(const struct pool *pool, const char *path)
{
    for (size_t i = 0; i < pool->disk_count; i++)
        if (pool->disks[i]->drive && strcmp(pool->disks[i]->info.path, path) == 0)
            return true;
    return false;
}

void pool_check_presence(struct pool *pool)
{
    LOCKED(&pool->lock);
    for (size_t i = 0; i < pool->disk_count; i++)
        if (pool->disks[i]->member && disk_drive(pool->disks[i]))
            check_presence(pool, pool->disks[i]);
    disks_notice_failures(pool);
}

void pool_probe(struct pool *pool, const char *extra_path, bool insist)
{
    pool_check_presence(pool);
    LOCKED(&pool->lock);
    for (size_t i = 0; i < pool->disk_count; i++) {
        struct disk *disk = pool->disks[i];
        if (disk->hung_visit && !drive_is_stuck(disk->hung_visit)) {
            drive_release(TAKE(disk->hung_visit));
            disk->retry_ns = clock_monotonic_ns();
        }
        bool due = disk->info.traits.role != DISK_FAILED && clock_monotonic_ns() >= disk->retry_ns;
        if (disk->member && disk->info.read_only && disk_drive(disk) && (due || insist))
            check_writable(pool, disk);
        if (!disk->member || disk->drive || !*disk->info.path || !(due || insist) ||
            path_in_use(pool, disk->info.path))
            continue;
        /* Each try at a path that hangs costs a thread for as long as it does. */
        struct drive *hung = try_path(pool, disk->info.path, insist);
        if (hung) {
            drive_release(disk->hung_visit);
            disk->hung_visit = hung;
            disk->retry_ns = clock_monotonic_ns() + HUNG_RETRY_NS;
        }
    }
    if (extra_path)
        drive_release(try_path(pool, extra_path, true));
    for (size_t i = 0; i < pool->disk_count; i++)
        pool->disks[i]->info.needs_sweep |= pool->disks[i]->sweep_put_off && stamp_may_delete(pool);
}
