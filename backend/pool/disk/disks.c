#include "backend/pool/disk/disks.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "backend/base/clock.h"
#include "backend/base/log.h"
#include "backend/base/path.h"
#include "backend/base/random.h"
#include "backend/pool/history/vouch.h"
#include "backend/pool/map/map.h"
#include "backend/pool/space/place.h"

#define RETRY_DOUBLINGS_MAX 12
/* A disk that fails again within this long has never really recovered. */
#define PROBATION_NS HOUR_NS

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

bool disk_is_writable(const struct disk *disk)
{
    return disk_drive(disk) && !disk->info.read_only && !drive_is_read_only(disk->drive);
}

bool disk_takes_data(const struct disk *disk)
{
    return disk->member && disk_is_writable(disk) && disk->info.traits.role == DISK_ACTIVE;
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

void disk_note_absence(struct disk *disk, int64_t since_ns)
{
    if (disk->info.missing_since_ns)
        return;
    int64_t now_ns = clock_now_ns();
    disk->info.missing_since_ns = since_ns ? MIN(since_ns, now_ns) : now_ns;
    disk->went_ns = clock_monotonic_ns() - (now_ns - disk->info.missing_since_ns);
}

void disks_review_absences(struct pool *pool)
{
    int64_t steady_ns = clock_monotonic_ns();
    int64_t now_ns = clock_now_ns();
    for (size_t i = 0; i < pool->disk_count; i++) {
        struct disk *disk = pool->disks[i];
        int64_t since_ns = disk->info.missing_since_ns;
        int64_t by_steady_clock_ns = now_ns - (steady_ns - disk->went_ns);
        if (since_ns && disk_is_writable(disk) && steady_ns - disk->came_ns > PROBATION_NS)
            disk->info.missing_since_ns = 0;
        else if (since_ns && by_steady_clock_ns < since_ns - SECOND_NS)
            disk->info.missing_since_ns = by_steady_clock_ns;
        disk->dirty |= disk->info.missing_since_ns != since_ns;
    }
}

/* So that upkeep reads it, and so heals it, without waiting for a scrub. */
static void doubt_slow_file(void *context, uint64_t file)
{
    const struct disk *disk = context;
    struct shard *shard = map_get(&disk->shards, file);
    if (shard)
        proof_doubt(shard);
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
    disk->info.facts = findings->facts;
    disk->info.exposed = findings->exposed;
    if (disk->failed_drive)
        drive_inherit(disk->drive, disk->failed_drive, doubt_slow_file, disk);
    drive_set_read_only(disk->drive, findings->read_only);
    disk->info.read_only = findings->read_only;
    disk->came_ns = clock_monotonic_ns();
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

/* From here on the disk misses commits. */
static void stop_writing(struct pool *pool, struct disk *disk)
{
    distrust_unsynced(pool, disk);
    int64_t now_ns = clock_monotonic_ns();
    disk->faults = now_ns - disk->retry_ns > PROBATION_NS ? 0 : disk->faults + 1;
    disk->retry_ns = now_ns + (SECOND_NS << MIN(disk->faults, RETRY_DOUBLINGS_MAX));
    disk_note_absence(disk, 0);
    disk->info.holds_metadata = false;
    disk->had_mirror = false;
    pool->workspaces_lost += disk->has_workspace;
    disk->has_workspace = false;
    disk->dirty = true;
    pool->epoch_due = true;
}

void disks_notice_failures(struct pool *pool)
{
    for (size_t i = 0; i < pool->disk_count; i++) {
        struct disk *disk = pool->disks[i];
        if (disk->drive && drive_failure(disk->drive)) {
            disk_set_trouble(disk, drive_failure(disk->drive));
            log_warning("the disk %s is offline: %s", disk->info.path, disk->info.trouble);
            drive_watch(disk->drive, NULL, NULL);
            drive_release(disk->failed_drive);
            disk->failed_drive = TAKE(disk->drive);
            disk->info.read_only = false;
            stop_writing(pool, disk);
        } else if (disk->drive && drive_is_read_only(disk->drive) && !disk->info.read_only) {
            log_warning("the disk %s has become read-only", disk->info.path);
            disk->info.read_only = true;
            stop_writing(pool, disk);
        }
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

struct disk *disks_admit(struct pool *pool, struct visit *visit)
{
    const struct findings *findings = visit->findings;
    struct disk *disk = disks_append(pool, ++pool->counters.last_disk, random_u64());
    disks_attach(pool, disk, visit);
    disk->info.traits.medium = findings->facts.is_ssd ? DISK_SSD : DISK_HDD;
    disk->info.added_ns = clock_now_ns();
    disk->label_due = true;
    return disk;
}
