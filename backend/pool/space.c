#include "backend/pool/space.h"

#include <errno.h>
#include <string.h>

#include "backend/base/clock.h"
#include "backend/base/io.h"
#include "backend/base/numbers.h"
#include "backend/pool/disks.h"
#include "backend/pool/layout.h"
#include "backend/pool/stream.h"

#define SEGMENT_BYTES_MAX (64 * MIB)
#define SEGMENT_BYTES_MIN (256 * KIB)
#define SEGMENTS_ON_A_SMALL_DISK 256
#define MEASURE_INTERVAL_NS SECOND_NS
/* Or sooner, once a disk has taken or freed one part in so many of its capacity. */
#define MEASURES_IN_A_DISK 64
#define MEASURE_PATIENCE_NS (2 * SECOND_NS)

struct measurement {
    struct disk *disk;
    struct slab *slab;
    struct job *job;
    uint64_t used_bytes;
    uint64_t free_bytes;
    bool known;
};

static int ask_filesystem(int *folder, void *data)
{
    return io_space(*folder, data);
}

/* A disk that is slow to answer keeps its last figures. */
static void collect(struct measurement *measurement, int64_t deadline_ns)
{
    const struct statvfs *space = (const void *)measurement->slab->data;
    measurement->known =
        job_wait_until(measurement->job, deadline_ns) && job_wait(measurement->job) == 0;
    if (measurement->known)
        measurement->free_bytes = (uint64_t)space->f_bavail * space->f_frsize;
    job_release(measurement->job);
    slab_release(measurement->slab);
}

/* Disks on one filesystem get equal parts of it. */
static void apply(const struct measurement *one, const struct measurement *all, size_t count)
{
    struct disk *disk = one->disk;
    uint64_t total = one->free_bytes + one->used_bytes;
    uint64_t sharers = 1;
    for (size_t i = 0; i < count; i++) {
        if (&all[i] != one && all[i].disk->info.device == disk->info.device) {
            total += all[i].used_bytes;
            sharers++;
        }
    }
    disk->info.capacity_bytes = total / sharers;
    if (disk->info.traits.limit_bytes)
        disk->info.capacity_bytes = MIN(disk->info.capacity_bytes, disk->info.traits.limit_bytes);
    disk->filesystem_free_bytes = one->free_bytes;
    disk->used_when_measured = one->used_bytes;
}

/*
 * A disk that has more room than its figures say is passed over while its partners fill, and then
 * its room is of no use. On small, fast disks that takes less than the interval.
 */
static bool any_has_changed(const struct pool *pool)
{
    for (size_t i = 0; i < pool->disk_count; i++) {
        const struct disk *disk = pool->disks[i];
        uint64_t change = MAX(disk->info.used_bytes, disk->used_when_measured) -
                          MIN(disk->info.used_bytes, disk->used_when_measured);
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
        struct slab *slab = slab_new(sizeof(struct statvfs));
        struct job_order order = {
            .kind = JOB_CALL, .call = ask_filesystem, .slab = slab, .data = slab->data};
        all[count++] = (struct measurement){.disk = disk,
                                            .slab = slab,
                                            .job = drive_submit(disk->drive, order),
                                            .used_bytes = disk->info.used_bytes};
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

uint64_t space_segment_bytes(const struct disk *disk)
{
    uint64_t share = disk->info.capacity_bytes / SEGMENTS_ON_A_SMALL_DISK;
    return MAX(SEGMENT_BYTES_MIN, MIN(SEGMENT_BYTES_MAX, share - share % SEGMENT_BYTES_MIN));
}

/* Enough to move one segment's live bytes, a whole chunk at a time, into a part-used stream. */
static uint64_t kept_bytes(const struct disk *disk)
{
    return MAX(3 * space_segment_bytes(disk), 2 * POOL_CHUNK_MAX);
}

uint64_t space_free(const struct disk *disk, bool for_upkeep)
{
    if (!disk_drive(disk))
        return 0;
    uint64_t ceiling = disk->filesystem_free_bytes + disk->used_when_measured;
    uint64_t spare = amount_less(MIN(ceiling, disk->info.capacity_bytes), disk->info.used_bytes);
    return for_upkeep ? spare : amount_less(spare, kept_bytes(disk));
}

bool pool_can_spare(struct pool *pool, const struct drive *drive, uint64_t bytes)
{
    LOCKED(&pool->lock);
    space_measure(pool, true);
    struct disk *disk = disks_with_drive(pool, drive);
    return disk && disk->filesystem_free_bytes >= bytes + kept_bytes(disk) * 2 / 3;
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
        uint64_t bytes = space_free(disk, false);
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
        if (segment_pinned(pool, segment))
            space->pinned_bytes += segment->length;
    }
}
