/*
 * Comparing the files on a disk with the map.
 *
 * The listing is made without the lock, while shards come and go. So a file is an orphan only if
 * the map lacked it both before and after, and a shard is missing only if it was expected all
 * along. Orphans are deleted only when no other database could name them (history_may_delete()).
 */
#include "backend/pool/sweep.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>

#include "backend/base/file.h"
#include "backend/base/log.h"
#include "backend/base/random.h"
#include "backend/pool/disk/listing.h"
#include "backend/pool/map/shard.h"

/* All in one buffer, which a call that hangs may go on filling. */
struct listing {
    unsigned subfolder;
    size_t capacity;
    size_t count; /* found, of which `files` has those that fit */
    uint64_t files[];
};

struct removal {
    uint64_t file;
    uint64_t tag;
};

/* Lists the next subfolder that exists. */
static int list_call(int *folder, void *data)
{
    struct listing *listing = data;
    int fd;
    do {
        fd =
            io_open(*folder, shard_folder_name(listing->subfolder).text, O_RDONLY | O_DIRECTORY, 0);
    } while (fd == -ENOENT && ++listing->subfolder < SHARD_FOLDERS);
    if (fd < 0)
        return fd == -ENOENT ? 0 : fd;
    AUTO(closedir) DIR *directory = fdopendir(fd);
    if (!directory) {
        io_close(&fd);
        return -ENOMEM;
    }
    for (;;) {
        errno = 0;
        const struct dirent *entry = readdir(directory);
        if (!entry)
            return -errno;
        uint64_t file = strtoull(entry->d_name, NULL, 16);
        struct file_name name = file_name_of(file);
        if (file < FILE_FIRST_SHARD || shard_folder_of(file) != listing->subfolder ||
            strcmp(strrchr(name.text, '/') + 1, entry->d_name) != 0)
            continue;
        if (listing->count < listing->capacity)
            listing->files[listing->count] = file;
        listing->count++;
    }
}

static int list_files(struct drive *drive, struct map *files)
{
    size_t capacity = 0;
    for (unsigned subfolder = 0; subfolder < SHARD_FOLDERS;) {
        AUTO(io_buffer_release)
        struct io_buffer *buffer =
            io_buffer_new(sizeof(struct listing) + capacity * sizeof(uint64_t));
        struct listing *listing = (void *)buffer->data;
        *listing = (struct listing){.subfolder = subfolder, .capacity = capacity};
        struct drive_request request = {
            .kind = DRIVE_CALL, .call = list_call, .buffer = buffer, .data = buffer->data};
        TRY((int)drive_run(drive, request));
        subfolder = listing->subfolder;
        if (listing->count > capacity) {
            capacity = 2 * listing->count;
            continue;
        }
        for (size_t i = 0; i < listing->count; i++)
            map_put(files, listing->files[i], files);
        subfolder++;
    }
    return drive_failure(drive) ? -EIO : 0;
}

/*
 * Drops the lock. Gives the files that were unknown both before and after the listing, and makes
 * stale the shards that it should have shown.
 */
static int find_orphans(struct pool *pool, struct disk *disk, struct map *orphans,
                        struct error *error)
{
    ASSERT_LOCKED(&pool->lock);
    AUTO(drive_release) struct drive *drive = drive_retain(disk->drive);
    AUTO_MAP struct map known = {0};
    AUTO_MAP struct map listed = {0};
    uint64_t last_serial = pool->map.last_serial;
    MAP_EACH (slot, &disk->shards) {
        const struct shard *shard = slot->value;
        bool expected = !shard->building && !shard->stale;
        map_put(&known, slot->key, expected ? &listed : &known);
    }
    int result;
    UNLOCKED(&pool->lock, result = list_files(drive, &listed));
    if (result < 0)
        return error_system(error, result, "listing the files of %s", disk->info.path);
    bool label_is_wrong = false;
    MAP_EACH (slot, &known) {
        struct shard *shard = map_get(&disk->shards, slot->key);
        if (slot->value != &listed || map_get(&listed, slot->key) || !shard || shard->unlink ||
            shard->serial > last_serial)
            continue;
        label_is_wrong |= !shard->unverified && !shard->stale && shard->blocks > 0;
        shard_set_stale(&pool->map, shard, true);
    }
    /* As in a copy that was taken file by file while the pool ran. Others may be truncated. */
    if (label_is_wrong) {
        shards_mark_unverified(disk, 0);
        disk->label_due = true;
    }
    disk->info.listed = disk->drive == drive;
    MAP_EACH (slot, &listed)
        if (!map_get(&known, slot->key) && !map_get(&disk->shards, slot->key))
            map_put(orphans, slot->key, orphans);
    return 0;
}

int pool_sweep(struct pool *pool, uint32_t id, bool remove, uint64_t *found, struct error *error)
{
    LOCKED(&pool->lock);
    struct disk *disk = disks_find(&pool->disks, id);
    if (!disk_drive(disk))
        return error_set(error, -ENODEV, "disk %u is not online", id);
    AUTO_MAP struct map orphans = {0};
    TRY(find_orphans(pool, disk, &orphans, error));
    *found = orphans.count;
    if (!remove || pool->read_only)
        return 0;
    disk->info.needs_sweep = false;
    if (!disk_is_writable(disk))
        return 0;
    disk->sweep_put_off = orphans.count > 0 && !history_may_delete(&pool->history);
    if (disk->sweep_put_off)
        return 0;
    MAP_EACH (slot, &orphans)
        shard_release(&pool->map, shard_get(&pool->map, disk, slot->key));
    shard_reap(&pool->map, true);
    return 0;
}

static int set_aside_call(int *folder, void *data)
{
    const struct removal *removal = data;
    struct file_name from = file_name_of(removal->file);
    const char *slash = strrchr(from.text, '/');
    AUTO(free)
    char *to = memory_format(NAME_SET_ASIDE "/%s.%08" PRIx32, slash ? slash + 1 : from.text,
                             (uint32_t)removal->tag);
    int result = io_mkdir(*folder, NAME_SET_ASIDE, 0700);
    if (result == 0 || result == -EEXIST)
        result = io_rename(*folder, from.text, to);
    if (result < 0)
        return result == -ENOENT ? 0 : result;
    TRY(file_sync_parent(*folder, to));
    return io_sync(*folder);
}

int sweep_set_aside(struct pool *pool, struct disk *disk, struct error *error)
{
    ASSERT_LOCKED(&pool->lock);
    AUTO(drive_release) struct drive *drive = drive_retain(disk->drive);
    AUTO_MAP struct map orphans = {0};
    TRY(find_orphans(pool, disk, &orphans, error));
    if (orphans.count)
        log_info("moving %zu files that the map lacks to %s/" POOL_FOLDER "/" NAME_SET_ASIDE,
                 orphans.count, disk->info.path);
    if (!disk->info.holds_metadata) {
        map_put(&orphans, FILE_IMAGE, &orphans);
        map_put(&orphans, FILE_LOG, &orphans);
    }
    AUTO(io_buffer_release) struct io_buffer *buffer = io_buffer_new(sizeof(struct removal));
    struct drive_request request = {
        .kind = DRIVE_CALL, .call = set_aside_call, .buffer = buffer, .data = buffer->data};
    uint64_t tag = random_u64();
    MAP_EACH (slot, &orphans) {
        *(struct removal *)buffer->data = (struct removal){slot->key, tag};
        int result;
        UNLOCKED(&pool->lock, result = (int)drive_run(drive, request));
        if (result < 0)
            return error_system(error, result, "setting files aside on %s", disk->info.path);
    }
    return 0;
}
