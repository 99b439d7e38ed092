#include "backend/pool/space/space.h"

#include <errno.h>
#include <linux/btrfs.h>
#include <linux/magic.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/vfs.h>

#include "backend/base/clock.h"
#include "backend/base/io.h"
#include "backend/base/numbers.h"
#include "backend/pool/disk/disks.h"
#include "backend/pool/map/map.h"
#include "backend/pool/write/stream.h"

#define SEGMENT_BYTES_MAX (64 * MIB)
#define SEGMENT_BYTES_MIN (256 * KIB)
#define SEGMENTS_ON_A_SMALL_DISK 256
#define MEASURE_INTERVAL_NS SECOND_NS
/* Or sooner, once a disk has taken or freed one part in so many of its capacity. */
#define MEASURES_IN_A_DISK 64
#define MEASURE_PATIENCE_NS (2 * SECOND_NS)
/*
 * For a full view tierd has each row in its spool, its scratch database, a run of the catalog and
 * the run that it is merged into; and for each small file it adds to tier.db and to that file's
 * log.
 */
#define BACKUP_COPIES_OF_METADATA 6
/* tier.db takes up to 0.22% of large files, and as much again in its log while it is rebuilt. */
#define DATA_PER_BACKUP_BYTE 256
/* But a small SSD in a large pool is not to be given over to that. */
#define BACKUP_SHARE_OF_DISK 16
#define STANDBY_SHARE_OF_DISK 128
/* For compaction's segments and their folders, tierd's files, a mirror and a new label. */
#define KEPT_INODES 32

static uint64_t segment_bytes_for(uint64_t capacity_bytes)
{
    uint64_t share = capacity_bytes / SEGMENTS_ON_A_SMALL_DISK;
    return MAX(SEGMENT_BYTES_MIN, MIN(SEGMENT_BYTES_MAX, share - share % SEGMENT_BYTES_MIN));
}

uint64_t space_segment_bytes(const struct disk *disk)
{
    return segment_bytes_for(disk->info.capacity_bytes);
}

/*
 * Enough to move one segment's live bytes, a whole chunk at a time, into a part-used stream. That
 * segment may be from before the metadata took its share of the disk.
 */
static uint64_t kept_bytes(const struct pool *pool, const struct disk *disk)
{
    bool shared = disk->info.holds_metadata && !disk->info.traits.limit_bytes;
    uint64_t capacity_bytes = disk->info.capacity_bytes + (shared ? pool->metadata_bytes : 0);
    return MAX(3 * segment_bytes_for(capacity_bytes), 2 * POOL_CHUNK_MAX);
}

static bool has_backup(const struct pool *pool)
{
    return !settings_is(pool->settings, "backup.url", "");
}

/* The part of tierd's room that follows the data. */
static uint64_t index_bytes(const struct pool *pool, const struct disk *disk)
{
    return MIN(pool->stored_bytes / DATA_PER_BACKUP_BYTE,
               disk->info.capacity_bytes / BACKUP_SHARE_OF_DISK);
}

/*
 * Every mirror keeps it, since tierd moves to another when its own is lost. A pool with no backup
 * keeps what it can easily spare, so that one can be begun when it is full.
 */
static uint64_t backup_bytes(const struct pool *pool, const struct disk *disk)
{
    uint64_t bytes = BACKUP_COPIES_OF_METADATA * pool->metadata_bytes + index_bytes(pool, disk);
    uint64_t share = disk->info.capacity_bytes / STANDBY_SHARE_OF_DISK;
    return has_backup(pool) ? bytes : MIN(bytes, share - share % SEGMENT_BYTES_MIN);
}

/* What data leaves on a mirror's disk, so that the names of that data fit as well. */
static uint64_t mirror_bytes(const struct pool *pool, const struct disk *disk)
{
    if (!disk->info.holds_metadata)
        return 0;
    return space_segment_bytes(disk) + pool->metadata_bytes / 8 + backup_bytes(pool, disk);
}

struct measurement {
    struct disk *disk;
    struct io_buffer *buffer;
    struct job *job;
    uint64_t used_bytes;
    size_t shards;
    uint64_t metadata_bytes;
    uint64_t unsettled_bytes;
    uint64_t free_bytes;
    uint64_t free_inodes;
    bool known;
};

struct question {
    uint64_t exact_below_bytes; /* less free space than this must be an exact figure */
    bool exact;
    struct statvfs space;
};

/*
 * btrfs counts what was allocated or freed only once its own transaction commits, up to 30 s later.
 * Unlike syncfs(), this does not wait for other programs' unwritten data.
 */
static bool settle_btrfs(int folder)
{
    struct statfs filesystem;
    uint64_t transaction;
    return fstatfs(folder, &filesystem) == 0 && filesystem.f_type == BTRFS_SUPER_MAGIC &&
           ioctl(folder, BTRFS_IOC_START_SYNC, &transaction) == 0 &&
           ioctl(folder, BTRFS_IOC_WAIT_SYNC, &transaction) == 0;
}

static int ask_filesystem(int *folder, void *data)
{
    struct question *question = data;
    const struct statvfs *space = &question->space;
    TRY(io_space(*folder, &question->space));
    question->exact = (uint64_t)space->f_bavail * space->f_frsize < question->exact_below_bytes;
    return question->exact && settle_btrfs(*folder) ? io_space(*folder, &question->space) : 0;
}

static uint64_t distance(uint64_t a, uint64_t b)
{
    return MAX(a, b) - MIN(a, b);
}

/* Exact figures are dear, so they are asked for only when the room that is kept is at stake. */
static struct io_buffer *question_for(const struct pool *pool, struct disk *disk,
                                      uint64_t *unsettled)
{
    *unsettled = disk->unsettled_bytes + distance(disk->info.used_bytes, disk->used_when_measured) +
                 distance(pool->metadata_bytes, disk->metadata_when_measured);
    struct io_buffer *buffer = io_buffer_new(sizeof(struct question));
    uint64_t stake = kept_bytes(pool, disk) + mirror_bytes(pool, disk) + 2 * *unsettled;
    *(struct question *)buffer->data =
        (struct question){.exact_below_bytes = *unsettled ? stake : 0};
    return buffer;
}

/* A disk that is slow to answer keeps its last figures. */
static void collect(struct measurement *measurement, int64_t deadline_ns)
{
    const struct question *question = (const void *)measurement->buffer->data;
    const struct statvfs *space = &question->space;
    measurement->known =
        drive_io_wait_until(measurement->job, deadline_ns) && drive_io_wait(measurement->job) == 0;
    if (measurement->known) {
        measurement->free_bytes = (uint64_t)space->f_bavail * space->f_frsize;
        /* Those that make inodes as they need them, like btrfs, say that they have none at all. */
        measurement->free_inodes = space->f_files ? space->f_favail : UINT64_MAX;
        measurement->unsettled_bytes = question->exact ? 0 : measurement->unsettled_bytes;
    }
    drive_io_release(measurement->job);
    io_buffer_release(measurement->buffer);
}

/* Disks on one filesystem get equal parts of it. */
static void apply(const struct measurement *one, const struct measurement *all, size_t count)
{
    struct disk *disk = one->disk;
    uint64_t total = one->free_bytes + one->used_bytes;
    uint64_t sharers = 1;
    for (size_t i = 0; i < count; i++) {
        if (&all[i] != one && all[i].disk->info.facts.filesystem == disk->info.facts.filesystem) {
            total += all[i].used_bytes;
            sharers++;
        }
    }
    disk->info.capacity_bytes = total / sharers;
    if (disk->info.traits.limit_bytes)
        disk->info.capacity_bytes = MIN(disk->info.capacity_bytes, disk->info.traits.limit_bytes);
    disk->filesystem_free_bytes = one->free_bytes;
    disk->filesystem_free_inodes = one->free_inodes;
    disk->used_when_measured = one->used_bytes;
    disk->shards_when_measured = one->shards;
    disk->metadata_when_measured = one->metadata_bytes;
    disk->unsettled_bytes = one->unsettled_bytes;
}

/*
 * A disk that has more room than its figures say is passed over while its partners fill, and then
 * its room is of no use. On small, fast disks that takes less than the interval.
 */
static bool any_has_changed(const struct pool *pool)
{
    for (size_t i = 0; i < pool->disk_count; i++) {
        const struct disk *disk = pool->disks[i];
        uint64_t change = distance(disk->info.used_bytes, disk->used_when_measured);
        /* A disk that has refused a file keeps its mark for the interval. */
        if (disk_drive(disk) && disk->filesystem_free_bytes > 0 &&
            change > disk->info.capacity_bytes / MEASURES_IN_A_DISK)
            return true;
    }
    return false;
}

void space_measure(struct pool *pool, bool force)
{
    int64_t now_ns = clock_monotonic_ns();
    if (!force && now_ns - pool->measured_ns < MEASURE_INTERVAL_NS && !any_has_changed(pool))
        return;
    pool->measured_ns = now_ns;
    disks_apply_settings(pool);
    shard_reap(pool, false);
    AUTO(free) struct measurement *all = NEW_ARRAY(struct measurement, pool->disk_count);
    size_t count = 0;
    for (size_t i = 0; i < pool->disk_count; i++) {
        struct disk *disk = pool->disks[i];
        if (!disk_drive(disk) || drive_delay_ns(disk->drive) > MEASURE_PATIENCE_NS)
            continue;
        uint64_t unsettled_bytes;
        struct io_buffer *buffer = question_for(pool, disk, &unsettled_bytes);
        struct drive_request order = {
            .kind = DRIVE_CALL, .call = ask_filesystem, .buffer = buffer, .data = buffer->data};
        all[count++] = (struct measurement){.disk = disk,
                                            .buffer = buffer,
                                            .job = drive_submit(disk->drive, order),
                                            .used_bytes = disk->info.used_bytes,
                                            .shards = disk->shards.count,
                                            .metadata_bytes = pool->metadata_bytes,
                                            .unsettled_bytes = unsettled_bytes};
    }
    for (size_t i = 0; i < count; i++) {
        bool first_time = all[i].disk->info.capacity_bytes == 0 || force;
        UNLOCKED(pool, collect(&all[i], first_time ? INT64_MAX : now_ns + MEASURE_PATIENCE_NS));
    }
    for (size_t i = 0; i < count; i++)
        if (all[i].known)
            apply(&all[i], all, count);
}

void space_note_full(struct disk *disk)
{
    disk->filesystem_free_bytes = 0;
    disk->used_when_measured = 0;
}

static uint64_t free_inodes(const struct disk *disk, bool for_upkeep)
{
    uint64_t then = MIN(disk->filesystem_free_inodes, UINT32_MAX) + disk->shards_when_measured;
    return amount_less(then, disk->shards.count + (for_upkeep ? 0 : KEPT_INODES));
}

uint64_t space_free(const struct pool *pool, const struct disk *disk, bool for_upkeep)
{
    if (!disk_drive(disk))
        return 0;
    uint64_t ceiling = disk->filesystem_free_bytes + disk->used_when_measured;
    uint64_t spare = amount_less(MIN(ceiling, disk->info.capacity_bytes), disk->info.used_bytes);
    /* A disk's limit is on its shards, so the mirror's room may lie beyond it. */
    if (!for_upkeep) {
        uint64_t unclaimed = amount_less(ceiling, disk->info.used_bytes + mirror_bytes(pool, disk));
        spare = amount_less(MIN(spare, unclaimed), kept_bytes(pool, disk));
    }
    return MIN(spare, free_inodes(disk, for_upkeep) * space_segment_bytes(disk));
}

/* Counted from the start, the mirrors' room would send all of a new pool's data to the others. */
uint64_t space_rank(const struct pool *pool, const struct disk *disk, bool for_upkeep)
{
    bool early = !for_upkeep && disk->info.used_bytes < disk->info.capacity_bytes / 2;
    uint64_t bytes = space_free(pool, disk, for_upkeep);
    if (!early)
        return bytes;
    return MAX(bytes, amount_less(space_free(pool, disk, true), kept_bytes(pool, disk)));
}

bool space_fits_backup(const struct pool *pool, const struct disk *disk)
{
    return disk->filesystem_free_bytes >= backup_bytes(pool, disk) / 2 &&
           free_inodes(disk, true) >= KEPT_INODES / 4;
}

bool pool_lacks_inodes(struct pool *pool, uint32_t id)
{
    LOCKED(&pool->lock);
    const struct disk *disk = disks_find(pool, id);
    /* A full XFS has no room for inodes either, but that is not the cause. */
    return disk_drive(disk) && free_inodes(disk, false) == 0 &&
           disk->filesystem_free_bytes > kept_bytes(pool, disk);
}

uint64_t pool_metadata_limit(struct pool *pool, const struct drive *drive, uint64_t image_bytes)
{
    LOCKED(&pool->lock);
    space_measure(pool, true);
    const struct disk *disk = disks_with_drive(pool, drive);
    if (!disk)
        return 0;
    uint64_t spare = amount_less(disk->filesystem_free_bytes, kept_bytes(pool, disk));
    if (!has_backup(pool))
        return image_bytes + amount_less(spare, backup_bytes(pool, disk));
    spare = amount_less(spare, index_bytes(pool, disk));
    return MIN((image_bytes + spare) / (1 + BACKUP_COPIES_OF_METADATA),
               spare / BACKUP_COPIES_OF_METADATA);
}

void pool_note_metadata_size(struct pool *pool, uint64_t bytes)
{
    LOCKED(&pool->lock);
    pool->metadata_bytes = bytes;
}

/* Every byte needs two disks, so the freest can give no more than the others together. */
static uint64_t writable_bytes(struct pool *pool)
{
    uint64_t total = 0;
    uint64_t most = 0;
    size_t disks = 0;
    for (size_t i = 0; i < pool->disk_count; i++) {
        const struct disk *disk = pool->disks[i];
        if (!disk_takes_data(disk))
            continue;
        uint64_t bytes = space_free(pool, disk, false);
        bytes -= bytes % space_segment_bytes(disk);
        total += bytes;
        most = MAX(most, bytes);
        disks++;
    }
    if (disks > 1 && settings_integer(pool->settings, "copies") > 1)
        total = MIN(total / 2, total - most);
    return total / BLOCK_BYTES * POOL_BLOCK_PAYLOAD;
}

void pool_space(struct pool *pool, struct pool_space *space)
{
    LOCKED(&pool->lock);
    pool->measured_ns = 0;
    space_measure(pool, false);
    const struct stream *stream = &pool->streams[POOL_STREAM_NEW];
    *space =
        (struct pool_space){.free_bytes = writable_bytes(pool) +
                                          amount_less(stream_room(stream), stream->reserved_bytes),
                            .live_bytes = pool->live_bytes,
                            .dead_bytes = pool->stored_bytes - pool->live_bytes};
    MAP_EACH (slot, &pool->empty_segments) {
        const struct segment *segment = slot->value;
        if (segment_held(pool, segment))
            space->held_bytes += segment->length;
    }
}
