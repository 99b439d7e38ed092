/*
 * Noticing disks that fail, vanish or come back while the pool is open.
 *
 * A drive fails by itself when I/O goes wrong (io/drive.c). An idle disk does no I/O, so its path
 * is looked at as well, in a way that wakes nothing.
 *
 * A member that is offline is probed at its last path, less and less often if it keeps failing. It
 * is taken back only if its label has its id and serial and lies within this pool's history. The
 * shards that its label does not vouch for, and those with a range that hung, are then unverified.
 */
#include "backend/pool/monitor.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "backend/base/clock.h"
#include "backend/base/log.h"
#include "backend/pool/ancestry.h"
#include "backend/pool/disk/absence.h"
#include "backend/pool/history/labels.h"
#include "backend/pool/io/files.h"
#include "backend/pool/map/shard.h"

#define HUNG_RETRY_NS (10 * MINUTE_NS)

struct identity {
    char path[PATH_MAX + sizeof POOL_FOLDER + 1];
    uint64_t device;
    uint64_t inode;
};

void pool_notice_failures(struct pool *pool)
{
    ASSERT_LOCKED(&pool->lock);
    for (size_t i = 0; i < pool->disks.count; i++) {
        struct disk *disk = pool->disks.all[i];
        if (disks_notice_failure(&pool->disks, disk)) {
            writer_distrust(&pool->writer, disk);
            pool->history.epoch_state = EPOCH_OUTDATED;
        }
    }
}

/* The kernel answers all of this from its caches. */
static int presence_call(int *folder, void *data)
{
    const struct identity *expected = data;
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

/* Drops the lock. */
static void check_presence(struct pool *pool, const struct disk *disk)
{
    ASSERT_LOCKED(&pool->lock);
    AUTO(drive_release) struct drive *drive = drive_retain(disk->drive);
    AUTO(io_buffer_release) struct io_buffer *buffer = io_buffer_new(sizeof(struct identity));
    struct identity *expected = (void *)buffer->data;
    *expected = (struct identity){.device = disk->info.device, .inode = disk->folder_inode};
    memcpy(mempcpy(expected->path, disk->info.path, strlen(disk->info.path)), "/" POOL_FOLDER,
           sizeof POOL_FOLDER + 1);
    struct drive_request request = {
        .kind = DRIVE_CALL, .call = presence_call, .buffer = buffer, .data = buffer->data};
    int result;
    UNLOCKED(&pool->lock, result = (int)drive_run(drive, request));
    struct error cause;
    error_format_system(&cause, result, "it has vanished");
    if (result < 0 && result != -ENOMEM)
        drive_fail(drive, cause.message);
}

static int writable_call(int *folder, void *data)
{
    *(bool *)data = folder_is_writable(*folder);
    return 0;
}

/* Drops the lock. */
static void check_writable(struct pool *pool, struct disk *disk)
{
    ASSERT_LOCKED(&pool->lock);
    AUTO(drive_release) struct drive *drive = drive_retain(disk->drive);
    AUTO(io_buffer_release) struct io_buffer *buffer = io_buffer_new(sizeof(bool));
    const bool *writable = (void *)buffer->data;
    struct drive_request request = {
        .kind = DRIVE_CALL, .call = writable_call, .buffer = buffer, .data = buffer->data};
    int64_t result;
    UNLOCKED(&pool->lock, result = drive_run(drive, request));
    if (result < 0 || !*writable || disk->drive != drive || !disk->info.read_only)
        return;
    drive_set_read_only(drive, false);
    disk->info.read_only = false;
    disk->info.needs_sweep = disk->label_due = true;
    disk->came_ns = clock_monotonic_ns();
    pool->disks.measured_ns = 0;
    pool->disks.topology++;
    log_info("the disk %s takes writes again", disk->info.path);
    pool_notify(pool);
}

/* So that upkeep reads it, and so heals it, without waiting for a scrub. */
static void mark_slow_file(void *context, uint64_t file)
{
    const struct disk *disk = context;
    struct shard *shard = map_get(&disk->shards, file);
    if (shard)
        shard_mark_unverified(shard);
}

static void reattach(struct pool *pool, struct probe *probe, uint64_t acknowledged, bool insist)
{
    ASSERT_LOCKED(&pool->lock);
    const struct label *label = &probe->found->label;
    struct disk *disk = disks_find_labelled(&pool->disks, label->disk, label->serial);
    if (!disk || !disk->member || disk->drive || (!insist && clock_monotonic_ns() < disk->retry_ns))
        return;
    if (!history_contains(&pool->history, label->epoch, acknowledged)) {
        disk_set_trouble(disk,
                         "it ran apart from these disks; unmount, then mount with all of them");
        return;
    }
    if (strcmp(disk->info.path, probe->found->path) != 0)
        labels_all_due(&pool->history);
    disks_attach(&pool->disks, disk, probe);
    if (disk->failed_drive)
        drive_inherit(disk->drive, disk->failed_drive, mark_slow_file, disk);
    shards_mark_unverified(disk, disk->label_commit);
    disk->label_due = true;
    disk->dirty = true;
    log_info("the disk %s is back", disk->info.path);
    pool_notify(pool);
}

/* Drops the lock. If the path hangs, gives the drive that waits for it. */
static struct drive *try_path(struct pool *pool, const char *path, bool insist)
{
    ASSERT_LOCKED(&pool->lock);
    struct probe *probe = probe_start(path, PROBE_OPEN, pool->id, pool->disks.timeout_ns);
    int result;
    UNLOCKED(&pool->lock, result = probe_wait(probe, NULL));
    const struct label *label = &probe->found->label;
    uint64_t acknowledged =
        result == 0 ? ancestry_acknowledged(pool, probe->drive, label->epoch, label->commit) : 0;
    UNLOCKED(&pool->lock, mutex_lock(&pool->history.label_lock));
    pool_notice_failures(pool);
    if (result == 0)
        reattach(pool, probe, acknowledged, insist);
    struct drive *hung = result == -ETIMEDOUT ? drive_retain(probe->drive) : NULL;
    UNLOCKED(&pool->lock, mutex_unlock(&pool->history.label_lock); probe_end(probe));
    return hung;
}

static bool path_in_use(const struct pool *pool, const char *path)
{
    for (size_t i = 0; i < pool->disks.count; i++)
        if (pool->disks.all[i]->drive && strcmp(pool->disks.all[i]->info.path, path) == 0)
            return true;
    return false;
}

void pool_check_presence(struct pool *pool)
{
    LOCKED(&pool->lock);
    for (size_t i = 0; i < pool->disks.count; i++)
        if (pool->disks.all[i]->member && disk_drive(pool->disks.all[i]))
            check_presence(pool, pool->disks.all[i]);
    pool_notice_failures(pool);
}

void pool_probe(struct pool *pool, const char *extra_path, bool insist)
{
    pool_check_presence(pool);
    LOCKED(&pool->lock);
    for (size_t i = 0; i < pool->disks.count; i++) {
        struct disk *disk = pool->disks.all[i];
        if (disk->hung_probe && !drive_is_stuck(disk->hung_probe)) {
            drive_release(TAKE(disk->hung_probe));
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
            drive_release(disk->hung_probe);
            disk->hung_probe = hung;
            disk->retry_ns = clock_monotonic_ns() + HUNG_RETRY_NS;
        }
    }
    if (extra_path)
        drive_release(try_path(pool, extra_path, true));
    for (size_t i = 0; i < pool->disks.count; i++)
        pool->disks.all[i]->info.needs_sweep |=
            pool->disks.all[i]->sweep_put_off && history_may_delete(&pool->history);
}
