/*
 * Asking the disks' filesystems how full they are.
 *
 * All are asked at once, without the lock. Each answer is stored with what the pool had on the disk
 * when it asked, so that space.c can count on from there. A disk that does not answer in two
 * seconds keeps its old figures, unless it has none or the caller insists.
 *
 * btrfs reports allocations late. So the bytes that have changed since its last exact figure are
 * counted, and once they could eat into the reserves, it is made to commit before it is believed.
 */
#include "backend/pool/space/measure.h"

#include <linux/btrfs.h>
#include <linux/magic.h>
#include <sys/ioctl.h>
#include <sys/vfs.h>

#include "backend/base/clock.h"
#include "backend/base/io.h"
#include "backend/pool/map/shard.h"
#include "backend/pool/space/space.h"

#define MEASURE_INTERVAL_NS SECOND_NS
/* Or sooner, once a disk has taken or freed one part in so many of its capacity. */
#define MEASURES_IN_A_DISK 64
#define MEASURE_TIMEOUT_NS (2 * SECOND_NS)

struct measurement {
    struct disk *disk;
    struct io_buffer *buffer;
    struct drive_io *io;
    struct disk_measurement figures;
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
static bool commit_btrfs(int folder)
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
    return question->exact && commit_btrfs(*folder) ? io_space(*folder, &question->space) : 0;
}

static uint64_t distance(uint64_t a, uint64_t b)
{
    return MAX(a, b) - MIN(a, b);
}

/* Exact figures are dear, so they are asked for only when the room that is kept is at stake. */
static struct io_buffer *question_for(const struct allocator *allocator, struct disk *disk,
                                      uint64_t *inexact_bytes)
{
    *inexact_bytes = disk->measured.inexact_bytes +
                     distance(disk->info.used_bytes, disk->measured.used_bytes) +
                     distance(allocator->metadata_bytes, disk->measured.metadata_bytes);
    struct io_buffer *buffer = io_buffer_new(sizeof(struct question));
    uint64_t stake = space_reserved(allocator, disk) + 2 * *inexact_bytes;
    *(struct question *)buffer->data =
        (struct question){.exact_below_bytes = *inexact_bytes ? stake : 0};
    return buffer;
}

/* A disk that is slow to answer keeps its last figures. */
static void collect(struct measurement *measurement, int64_t deadline_ns)
{
    const struct question *question = (const void *)measurement->buffer->data;
    const struct statvfs *space = &question->space;
    measurement->known =
        drive_io_wait_until(measurement->io, deadline_ns) && drive_io_wait(measurement->io) == 0;
    if (measurement->known) {
        measurement->figures.free_bytes = (uint64_t)space->f_bavail * space->f_frsize;
        /* Those that make inodes as they need them, like btrfs, say that they have none at all. */
        measurement->figures.free_inodes = space->f_files ? space->f_favail : UINT64_MAX;
        measurement->figures.inexact_bytes =
            question->exact ? 0 : measurement->figures.inexact_bytes;
    }
    drive_io_release(measurement->io);
    io_buffer_release(measurement->buffer);
}

/* Disks on one filesystem get equal parts of it. */
static void apply(const struct measurement *one, const struct measurement *all, size_t count)
{
    struct disk *disk = one->disk;
    uint64_t total = one->figures.free_bytes + one->figures.used_bytes;
    uint64_t sharers = 1;
    for (size_t i = 0; i < count; i++) {
        if (&all[i] != one && all[i].disk->info.facts.filesystem == disk->info.facts.filesystem) {
            total += all[i].figures.used_bytes;
            sharers++;
        }
    }
    disk->info.capacity_bytes = total / sharers;
    if (disk->info.traits.limit_bytes)
        disk->info.capacity_bytes = MIN(disk->info.capacity_bytes, disk->info.traits.limit_bytes);
    disk->measured = one->figures;
}

/*
 * A disk that has more room than its figures say is passed over while its partners fill, and then
 * its room is of no use. On small, fast disks that takes less than the interval.
 */
static bool any_has_changed(const struct allocator *allocator)
{
    for (size_t i = 0; i < allocator->disks->count; i++) {
        const struct disk *disk = allocator->disks->all[i];
        uint64_t change = distance(disk->info.used_bytes, disk->measured.used_bytes);
        /* A disk that has refused a file keeps its mark for the interval. */
        if (disk_drive(disk) && disk->measured.free_bytes > 0 &&
            change > disk->info.capacity_bytes / MEASURES_IN_A_DISK)
            return true;
    }
    return false;
}

static struct measurement start(struct allocator *allocator, struct disk *disk)
{
    struct disk_measurement figures = {.used_bytes = disk->info.used_bytes,
                                       .shards = disk->shards.count,
                                       .metadata_bytes = allocator->metadata_bytes};
    struct io_buffer *buffer = question_for(allocator, disk, &figures.inexact_bytes);
    struct drive_request request = {
        .kind = DRIVE_CALL, .call = ask_filesystem, .buffer = buffer, .data = buffer->data};
    return (struct measurement){.disk = disk,
                                .buffer = buffer,
                                .io = drive_submit(disk->drive, request),
                                .figures = figures};
}

void space_measure(struct allocator *allocator, bool force)
{
    ASSERT_LOCKED(allocator->lock);
    int64_t now_ns = clock_monotonic_ns();
    if (!force && now_ns - allocator->disks->measured_ns < MEASURE_INTERVAL_NS &&
        !any_has_changed(allocator))
        return;
    allocator->disks->measured_ns = now_ns;
    disks_apply_settings(allocator->disks);
    if (allocator->scatter_width !=
        (size_t)settings_integer(allocator->disks->settings, "scatter-width"))
        copysets_draw(allocator);
    shard_reap(allocator->map, false);
    AUTO(free) struct measurement *all = NEW_ARRAY(struct measurement, allocator->disks->count);
    size_t count = 0;
    for (size_t i = 0; i < allocator->disks->count; i++) {
        struct disk *disk = allocator->disks->all[i];
        if (disk_drive(disk) && drive_delay_ns(disk->drive) <= MEASURE_TIMEOUT_NS)
            all[count++] = start(allocator, disk);
    }
    for (size_t i = 0; i < count; i++) {
        bool first_time = all[i].disk->info.capacity_bytes == 0 || force;
        UNLOCKED(allocator->lock,
                 collect(&all[i], first_time ? INT64_MAX : now_ns + MEASURE_TIMEOUT_NS));
    }
    for (size_t i = 0; i < count; i++)
        if (all[i].known)
            apply(&all[i], all, count);
}

void space_note_full(struct disk *disk)
{
    disk->measured.free_bytes = 0;
    disk->measured.used_bytes = 0;
}
