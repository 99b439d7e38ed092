#include "backend/pool/sweep.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>

#include "backend/base/file.h"
#include "backend/base/log.h"
#include "backend/base/random.h"
#include "backend/pool/disk/disks.h"
#include "backend/pool/history/labels.h"
#include "backend/pool/history/vouch.h"
#include "backend/pool/io/names.h"
#include "backend/pool/map/map.h"

/* All in one slab, which a call that hangs may go on filling. */
struct listing {
    unsigned bucket;
    size_t capacity;
    size_t count; /* found, of which `files` has those that fit */
    uint64_t files[];
};

struct removal {
    uint64_t file;
    uint64_t tag;
};

DEFINE_AUTO(closedir)

/* Lists the next bucket that exists. */
static int list_call(int *folder, void *data)
{
    struct listing *listing = data;
    int fd;
    do {
        fd = io_open(*folder, folder_bucket_name(listing->bucket).text, O_RDONLY | O_DIRECTORY, 0);
    } while (fd == -ENOENT && ++listing->bucket < FOLDER_BUCKETS);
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
        if (file < FILE_FIRST_SHARD || folder_bucket(file) != listing->bucket ||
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
    for (unsigned bucket = 0; bucket < FOLDER_BUCKETS;) {
        AUTO(io_buffer_release)
        struct io_buffer *buffer =
            io_buffer_new(sizeof(struct listing) + capacity * sizeof(uint64_t));
        struct listing *listing = (void *)buffer->data;
        *listing = (struct listing){.bucket = bucket, .capacity = capacity};
        struct drive_request order = {
            .kind = DRIVE_CALL, .call = list_call, .buffer = buffer, .data = buffer->data};
        TRY((int)drive_run(drive, order));
        bucket = listing->bucket;
        if (listing->count > capacity) {
            capacity = 2 * listing->count;
            continue;
        }
        for (size_t i = 0; i < listing->count; i++)
            map_put(files, listing->files[i], files);
        bucket++;
    }
    return drive_failure(drive) ? -EIO : 0;
}

/*
 * Leaves the lock. Gives the files that were unknown both before and after the listing, and makes
 * stale the shards that it should have shown.
 */
static int find_strays(struct pool *pool, struct disk *disk, struct map *strays,
                       struct error *error)
{
    AUTO(drive_release) struct drive *drive = drive_retain(disk->drive);
    AUTO_MAP struct map known = {0};
    AUTO_MAP struct map listed = {0};
    uint64_t last_serial = pool->last_serial;
    MAP_EACH (slot, &disk->shards) {
        const struct shard *shard = slot->value;
        bool expected = !shard->building && !shard->stale;
        map_put(&known, slot->key, expected ? &listed : &known);
    }
    int result;
    UNLOCKED(pool, result = list_files(drive, &listed));
    if (result < 0)
        return error_system(error, result, "listing the files of %s", disk->info.path);
    bool label_is_wrong = false;
    MAP_EACH (slot, &known) {
        struct shard *shard = map_get(&disk->shards, slot->key);
        if (slot->value != &listed || map_get(&listed, slot->key) || !shard || shard->unlink ||
            shard->serial > last_serial)
            continue;
        label_is_wrong |= !shard->unverified && !shard->stale && shard->blocks > 0;
        shard_set_stale(pool, shard, true);
    }
    /* As in a copy that was taken file by file while the pool ran. Others may be cut short. */
    if (label_is_wrong) {
        proof_doubt_after(disk, 0);
        disk->label_due = true;
    }
    disk->info.listed = disk->drive == drive;
    MAP_EACH (slot, &listed)
        if (!map_get(&known, slot->key) && !map_get(&disk->shards, slot->key))
            map_put(strays, slot->key, strays);
    return 0;
}

int pool_sweep(struct pool *pool, uint32_t id, bool remove, uint64_t *found, struct error *error)
{
    LOCKED(&pool->lock);
    struct disk *disk = disks_find(pool, id);
    if (!disk_drive(disk))
        return error_set(error, -ENODEV, "disk %u is not online", id);
    AUTO_MAP struct map strays = {0};
    TRY(find_strays(pool, disk, &strays, error));
    *found = strays.count;
    if (!remove || pool->read_only)
        return 0;
    disk->info.needs_sweep = false;
    if (!disk_is_writable(disk))
        return 0;
    disk->sweep_put_off = strays.count > 0 && !stamp_may_delete(pool);
    if (disk->sweep_put_off)
        return 0;
    MAP_EACH (slot, &strays)
        shard_release(pool, shard_get(pool, disk, slot->key));
    shard_reap(pool, true);
    return 0;
}

/* Replaces a file's number with its rows. */
static int measure_call(int *folder, void *data)
{
    uint64_t *value = data;
    struct stat status;
    if (fstatat(*folder, file_name_of(*value).text, &status, AT_SYMLINK_NOFOLLOW) < 0) {
        *value = 0;
        return errno == ENOENT ? 0 : -errno;
    }
    *value = status.st_size / BLOCK_BYTES;
    return 0;
}

int pool_find_copies(struct pool *pool, uint64_t file, uint64_t blocks, struct stripe_info *info)
{
    AUTO(io_buffer_release) struct io_buffer *buffer = io_buffer_new(sizeof(uint64_t));
    uint64_t *value = (void *)buffer->data;
    struct drive_request order = {
        .kind = DRIVE_CALL, .call = measure_call, .buffer = buffer, .data = buffer->data};
    *info = (struct stripe_info){.id = file, .layout = STRIPE_BLOCK, .k = 1};
    LOCKED(&pool->lock);
    for (size_t i = 0; i < pool->disk_count && info->n < STRIPE_SHARDS_MAX; i++) {
        const struct disk *disk = pool->disks[i];
        if (!disk->member || !disk->drive)
            continue;
        AUTO(drive_release) struct drive *drive = drive_retain(disk->drive);
        int result;
        *value = file;
        UNLOCKED(pool, result = (int)drive_run(drive, order));
        TRY(result);
        if (*value >= blocks)
            info->shards[info->n++] =
                (struct shard_info){.disk = disk->info.id, .file = file, .blocks = blocks};
    }
    return 0;
}

uint64_t pool_identify_segment(struct pool *pool, const struct shard_info *shard)
{
    AUTO(io_buffer_release) struct io_buffer *buffer = io_buffer_new(BLOCK_BYTES);
    struct drive_request order = {.kind = DRIVE_READ,
                                  .file = shard->file,
                                  .length = BLOCK_BYTES,
                                  .buffer = buffer,
                                  .data = buffer->data};
    LOCKED(&pool->lock);
    const struct disk *disk = disks_find(pool, shard->disk);
    if (!disk_drive(disk))
        return 0;
    AUTO(drive_release) struct drive *drive = drive_retain(disk->drive);
    int64_t result;
    UNLOCKED(pool, result = drive_run(drive, order));
    if (result < 0 || !block_check(buffer->data, block_salt(pool->id, shard->file), 0))
        return 0;
    struct cursor id =
        cursor_over(buffer->data + SEGMENT_HEADER_BYTES - sizeof(uint64_t), sizeof(uint64_t));
    return cursor_u64(&id);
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
    AUTO(drive_release) struct drive *drive = drive_retain(disk->drive);
    AUTO_MAP struct map strays = {0};
    TRY(find_strays(pool, disk, &strays, error));
    if (strays.count)
        log_info("moving %zu files that the map lacks to %s/" POOL_FOLDER "/" NAME_SET_ASIDE,
                 strays.count, disk->info.path);
    if (!disk->info.holds_metadata) {
        map_put(&strays, FILE_IMAGE, &strays);
        map_put(&strays, FILE_LOG, &strays);
    }
    AUTO(io_buffer_release) struct io_buffer *buffer = io_buffer_new(sizeof(struct removal));
    struct drive_request order = {
        .kind = DRIVE_CALL, .call = set_aside_call, .buffer = buffer, .data = buffer->data};
    uint64_t tag = random_u64();
    MAP_EACH (slot, &strays) {
        *(struct removal *)buffer->data = (struct removal){slot->key, tag};
        int result;
        UNLOCKED(pool, result = (int)drive_run(drive, order));
        if (result < 0)
            return error_system(error, result, "setting files aside on %s", disk->info.path);
    }
    return 0;
}
