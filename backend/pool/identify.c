/* Learning from the shard files themselves what a damaged database has lost of the map. */
#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>

#include "backend/pool/internal.h"

/* Replaces a file's number with its length in blocks. */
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
    struct drive_request request = {
        .kind = DRIVE_CALL, .call = measure_call, .buffer = buffer, .data = buffer->data};
    *info = (struct stripe_info){.id = file, .layout = STRIPE_BLOCK, .k = 1};
    LOCKED(&pool->lock);
    for (size_t i = 0; i < pool->disks.count && info->n < STRIPE_SHARDS_MAX; i++) {
        const struct disk *disk = pool->disks.all[i];
        if (!disk->member || !disk->drive)
            continue;
        AUTO(drive_release) struct drive *drive = drive_retain(disk->drive);
        int result;
        *value = file;
        UNLOCKED(&pool->lock, result = (int)drive_run(drive, request));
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
    struct drive_request request = {.kind = DRIVE_READ,
                                    .file = shard->file,
                                    .length = BLOCK_BYTES,
                                    .buffer = buffer,
                                    .data = buffer->data};
    LOCKED(&pool->lock);
    const struct disk *disk = disks_find(&pool->disks, shard->disk);
    if (!disk_drive(disk))
        return 0;
    AUTO(drive_release) struct drive *drive = drive_retain(disk->drive);
    int64_t result;
    UNLOCKED(&pool->lock, result = drive_run(drive, request));
    if (result < 0 || !block_check(buffer->data, block_salt(pool->id, shard->file), 0))
        return 0;
    struct cursor id =
        cursor_over(buffer->data + SEGMENT_HEADER_BYTES - sizeof(uint64_t), sizeof(uint64_t));
    return cursor_u64(&id);
}
