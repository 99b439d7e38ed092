#include "backend/pool/disks.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "backend/base/clock.h"
#include "backend/base/log.h"
#include "backend/base/path.h"
#include "backend/base/random.h"
#include "backend/pool/layout.h"
#include "backend/pool/place.h"

#define RETRY_DOUBLINGS_MAX 12

struct disk *disks_find(struct pool *pool, uint32_t id)
{
    for (size_t i = 0; i < pool->disk_count; i++)
        if (pool->disks[i]->info.id == id && pool->disks[i]->member)
            return pool->disks[i];
    return NULL;
}

struct disk *disks_find_labelled(struct pool *pool, uint32_t id, uint64_t serial)
{
    for (size_t i = 0; i < pool->disk_count; i++)
        if (pool->disks[i]->info.id == id && pool->disks[i]->serial == serial)
            return pool->disks[i];
    return NULL;
}

struct disk *disks_with_drive(struct pool *pool, const struct drive *drive)
{
    for (size_t i = 0; i < pool->disk_count; i++)
        if (pool->disks[i]->drive == drive)
            return pool->disks[i];
    return NULL;
}

struct disk *disks_append(struct pool *pool, uint32_t id, uint64_t serial)
{
    struct disk *disk = NEW(struct disk);
    disk->info.id = id;
    disk->serial = serial;
    disk_set_trouble(disk, "it was not found");
    APPEND(pool->disks, pool->disk_count, disk);
    return disk;
}

bool disk_takes_data(const struct disk *disk)
{
    return disk->member && disk_drive(disk) && disk->info.traits.role == DISK_ACTIVE;
}

bool disks_all_online(struct pool *pool)
{
    for (size_t i = 0; i < pool->disk_count; i++)
        if (pool->disks[i]->member && !disk_drive(pool->disks[i]))
            return false;
    return true;
}

bool disks_is_last_mirror(struct pool *pool, const struct disk *disk)
{
    for (size_t i = 0; i < pool->disk_count; i++) {
        const struct disk *other = pool->disks[i];
        if (other != disk && other->member && other->info.holds_metadata && disk_drive(other))
            return false;
    }
    return disk->info.holds_metadata;
}

void disk_set_trouble(struct disk *disk, const char *trouble)
{
    REQUIRE(snprintf(disk->info.trouble, sizeof disk->info.trouble, "%s", trouble) >= 0);
}

static void drive_failed(void *context)
{
    struct pool *pool = context;
    pool->topology++;
    pool_notify(pool);
}

void disks_attach(struct pool *pool, struct disk *disk, struct visit *visit)
{
    const struct findings *findings = visit->findings;
    REQUIRE(!disk->drive);
    disk->drive = TAKE(visit->drive);
    drive_watch(disk->drive, drive_failed, pool);
    drive_set_timeout(disk->drive, pool->timeout_ns);
    if (findings->labelled) {
        drive_expect_label(disk->drive);
        disk->label_epoch = findings->label.epoch;
        disk->label_commit = findings->label.commit;
    }
    memcpy(disk->info.path, findings->path, sizeof disk->info.path);
    disk->info.device = findings->device;
    disk->folder_inode = findings->inode;
    disk->spindle = findings->facts.spindle;
    disk->info.missing_since_ns = 0;
    disk->info.needs_sweep = true;
    disk->info.listed = false;
    disk->label_due = !findings->intact;
    disk_set_trouble(disk, "");
    pool->measured_ns = 0;
    pool->topology++;
}

/* A write that a failed drive has not synced may be lost, whatever a later sync says. */
static void distrust_unsynced(struct pool *pool, const struct disk *disk)
{
    for (struct segment *segment = TAILQ_FIRST(&pool->unsettled); segment;
         segment = TAILQ_NEXT(segment, intake->in_pool)) {
        const struct stripe *stripe = segment->stripe;
        for (uint32_t i = 0; i < stripe->n; i++) {
            if (stripe->shards[i]->disk != disk)
                continue;
            segment->intake->unfit = true;
            if (segment->length > segment->intake->durable_length || segment->length == 0)
                shard_set_stale(pool, stripe->shards[i], true);
        }
    }
}

void disks_notice_failures(struct pool *pool)
{
    for (size_t i = 0; i < pool->disk_count; i++) {
        struct disk *disk = pool->disks[i];
        if (!disk->drive || !drive_failure(disk->drive))
            continue;
        disk_set_trouble(disk, drive_failure(disk->drive));
        log_warning("the disk %s is offline: %s", disk->info.path, disk->info.trouble);
        drive_watch(disk->drive, NULL, NULL);
        drive_release(disk->failed_drive);
        disk->failed_drive = TAKE(disk->drive);
        distrust_unsynced(pool, disk);
        int64_t now_ns = clock_monotonic_ns();
        disk->faults = now_ns - disk->retry_ns > HOUR_NS ? 0 : disk->faults + 1;
        disk->retry_ns = now_ns + (SECOND_NS << MIN(disk->faults, RETRY_DOUBLINGS_MAX));
        disk->info.missing_since_ns = clock_now_ns();
        disk->info.holds_metadata = false;
        disk->had_mirror = false;
        disk->dirty = true;
        pool->epoch_due = true;
    }
}

void disks_apply_settings(struct pool *pool)
{
    int64_t timeout_ns = settings_integer(pool->settings, "disk.timeout");
    AUTO(free) char *here = settings_text(pool->settings, "location");
    for (size_t i = 0; i < pool->disk_count; i++) {
        struct disk *disk = pool->disks[i];
        disk->nearness = copyset_shared_depth(here, disk->info.traits.location);
        disk->label_due |= timeout_ns != pool->timeout_ns;
        if (disk->drive)
            drive_set_timeout(disk->drive, timeout_ns);
    }
    pool->timeout_ns = timeout_ns;
    if (pool->scatter_width != (size_t)settings_integer(pool->settings, "scatter-width"))
        place_draw_copysets(pool);
}

int disks_check_apart(const struct findings *findings, const char *other, struct error *error)
{
    if (strcmp(findings->path, other) == 0)
        return error_set(error, -EINVAL, "the disk %s is given twice", other);
    if (path_within(findings->path, other))
        return error_set(error, -EINVAL, "%s is inside the disk %s", findings->path, other);
    if (path_within(other, findings->path))
        return error_set(error, -EINVAL, "%s is inside the disk %s", other, findings->path);
    return 0;
}

void disks_warn_if_shared(const struct pool *pool, const struct disk *disk)
{
    for (size_t i = 0; i < pool->disk_count && pool->disks[i] != disk; i++) {
        const struct disk *other = pool->disks[i];
        if (other->member && other->drive && disk->drive && other->spindle == disk->spindle) {
            log_warning("%s and %s are on the same device: if it fails, both are lost",
                        other->info.path, disk->info.path);
            return;
        }
    }
}

struct disk *disks_admit(struct pool *pool, struct visit *visit)
{
    const struct findings *findings = visit->findings;
    struct disk *disk = disks_append(pool, ++pool->counters.last_disk, random_u64());
    disks_attach(pool, disk, visit);
    disk->info.traits.medium = findings->facts.medium;
    disk->info.added_ns = clock_now_ns();
    disk->label_due = true;
    return disk;
}
