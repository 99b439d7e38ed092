/*
 * How much of a disk new shards may take.
 *
 * A full pool must still be able to delete, compact and back up (invariant 14), and each of those
 * needs room. So as a disk fills, each of these stops in turn, and leaves its reserve to the next:
 *
 *     who          where      what is kept for it
 *     data         all        nothing
 *     metadata     mirrors    a segment, and an eighth of the database; meta/store/room.c keeps
 *                             more inside the image, for renaming and deleting
 *     tierd        mirrors    six times the database, and 1/256 of the data up to 1/16 of the disk;
 *                             with no backup, at most 1/128 of the disk
 *     compaction   all        three segments and 32 inodes; it may borrow all the other reserves,
 *                             since it gives back more than it takes
 *
 * A reserve is only arithmetic: nothing is allocated for it. Free space is what the filesystem last
 * said (measure.c), less what shards have taken since, so placing a segment seldom asks a disk.
 * Another program may have taken the room meanwhile. Then allocating the file fails, the disk
 * counts as full until it is measured again, and the caller places the segment elsewhere. Inodes
 * limit the room as bytes do, at one for each segment.
 */
#include "backend/pool/space/space.h"

#include "backend/base/numbers.h"

#define SEGMENT_BYTES_MAX (64 * MIB)
#define SEGMENT_BYTES_MIN (256 * KIB)
#define SEGMENTS_ON_A_SMALL_DISK 256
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
static uint64_t compaction_bytes(const struct allocator *allocator, const struct disk *disk)
{
    bool shared = disk->info.holds_metadata && !disk->info.traits.limit_bytes;
    uint64_t capacity_bytes = disk->info.capacity_bytes + (shared ? allocator->metadata_bytes : 0);
    return MAX(3 * segment_bytes_for(capacity_bytes), 2 * POOL_CHUNK_MAX);
}

static bool has_backup(const struct allocator *allocator)
{
    return !settings_is(allocator->disks->settings, "backup.url", "");
}

/* The part of tierd's room that follows the data. */
static uint64_t index_bytes(const struct allocator *allocator, const struct disk *disk)
{
    return MIN(allocator->map->stored_bytes / DATA_PER_BACKUP_BYTE,
               disk->info.capacity_bytes / BACKUP_SHARE_OF_DISK);
}

/*
 * Every mirror keeps it, since tierd moves to another when its own is lost. A pool with no backup
 * keeps what it can easily spare, so that one can be begun when it is full.
 */
static uint64_t backup_bytes(const struct allocator *allocator, const struct disk *disk)
{
    uint64_t bytes =
        BACKUP_COPIES_OF_METADATA * allocator->metadata_bytes + index_bytes(allocator, disk);
    uint64_t share = disk->info.capacity_bytes / STANDBY_SHARE_OF_DISK;
    return has_backup(allocator) ? bytes : MIN(bytes, share - share % SEGMENT_BYTES_MIN);
}

/* What data leaves on a mirror's disk, so that the names of that data fit as well. */
static uint64_t mirror_bytes(const struct allocator *allocator, const struct disk *disk)
{
    if (!disk->info.holds_metadata)
        return 0;
    return space_segment_bytes(disk) + allocator->metadata_bytes / 8 +
           backup_bytes(allocator, disk);
}

uint64_t space_reserved(const struct allocator *allocator, const struct disk *disk)
{
    ASSERT_LOCKED(allocator->lock);
    return compaction_bytes(allocator, disk) + mirror_bytes(allocator, disk);
}

static uint64_t free_inodes(const struct disk *disk, bool for_upkeep)
{
    uint64_t then = MIN(disk->measured.free_inodes, UINT32_MAX) + disk->measured.shards;
    return amount_less(then, disk->shards.count + (for_upkeep ? 0 : KEPT_INODES));
}

uint64_t space_free(const struct allocator *allocator, const struct disk *disk, bool for_upkeep)
{
    ASSERT_LOCKED(allocator->lock);
    if (!disk_drive(disk))
        return 0;
    uint64_t ceiling = disk->measured.free_bytes + disk->measured.used_bytes;
    uint64_t spare = amount_less(MIN(ceiling, disk->info.capacity_bytes), disk->info.used_bytes);
    /* A disk's limit is on its shards, so the mirror's room may lie beyond it. */
    if (!for_upkeep) {
        uint64_t unclaimed =
            amount_less(ceiling, disk->info.used_bytes + mirror_bytes(allocator, disk));
        spare = amount_less(MIN(spare, unclaimed), compaction_bytes(allocator, disk));
    }
    return MIN(spare, free_inodes(disk, for_upkeep) * space_segment_bytes(disk));
}

/* Counted from the start, the mirrors' room would send all of a new pool's data to the others. */
uint64_t space_rank(const struct allocator *allocator, const struct disk *disk, bool for_upkeep)
{
    ASSERT_LOCKED(allocator->lock);
    bool early = !for_upkeep && disk->info.used_bytes < disk->info.capacity_bytes / 2;
    uint64_t bytes = space_free(allocator, disk, for_upkeep);
    if (!early)
        return bytes;
    return MAX(bytes,
               amount_less(space_free(allocator, disk, true), compaction_bytes(allocator, disk)));
}

bool space_fits_backup(const struct allocator *allocator, const struct disk *disk)
{
    ASSERT_LOCKED(allocator->lock);
    return disk->measured.free_bytes >= backup_bytes(allocator, disk) / 2 &&
           free_inodes(disk, true) >= KEPT_INODES / 4;
}

bool space_lacks_inodes(const struct allocator *allocator, const struct disk *disk)
{
    ASSERT_LOCKED(allocator->lock);
    /* A full XFS has no room for inodes either, but that is not the cause. */
    return disk_drive(disk) && free_inodes(disk, false) == 0 &&
           disk->measured.free_bytes > compaction_bytes(allocator, disk);
}

uint64_t space_metadata_limit(const struct allocator *allocator, const struct disk *disk,
                              uint64_t image_bytes)
{
    ASSERT_LOCKED(allocator->lock);
    uint64_t spare = amount_less(disk->measured.free_bytes, compaction_bytes(allocator, disk));
    if (!has_backup(allocator))
        return image_bytes + amount_less(spare, backup_bytes(allocator, disk));
    spare = amount_less(spare, index_bytes(allocator, disk));
    return MIN((image_bytes + spare) / (1 + BACKUP_COPIES_OF_METADATA),
               spare / BACKUP_COPIES_OF_METADATA);
}

/* Every byte needs two disks, so the freest can give no more than the others together. */
uint64_t space_writable(const struct allocator *allocator)
{
    ASSERT_LOCKED(allocator->lock);
    uint64_t total = 0;
    uint64_t most = 0;
    size_t disks = 0;
    for (size_t i = 0; i < allocator->disks->count; i++) {
        const struct disk *disk = allocator->disks->all[i];
        if (!disk_takes_data(disk))
            continue;
        uint64_t bytes = space_free(allocator, disk, false);
        bytes -= bytes % space_segment_bytes(disk);
        total += bytes;
        most = MAX(most, bytes);
        disks++;
    }
    if (disks > 1 && settings_integer(allocator->disks->settings, "copies") > 1)
        total = MIN(total / 2, total - most);
    return total / BLOCK_BYTES * POOL_BLOCK_PAYLOAD;
}
