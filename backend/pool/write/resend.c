#include "backend/pool/write/resend.h"

#include <errno.h>

#include "backend/pool/map/shard.h"
#include "backend/pool/write/inflight.h"

/* Drops the lock. The batches stay meanwhile, since no shard has them. */
static int write_again(struct pool_writer *writer, const struct segment *segment,
                       struct drive *drive)
{
    ASSERT_LOCKED(writer->lock);
    AUTO(free) struct drive_io **ios = NULL;
    size_t count = 0;
    struct drive_request request = {.kind = DRIVE_ALLOCATE, .file = segment->id};
    APPEND(ios, count, drive_submit(drive, request));
    for (const struct batch *batch = TAILQ_FIRST(&segment->unsettled->batches); batch;
         batch = TAILQ_NEXT(batch, link)) {
        struct drive_request write = {.kind = DRIVE_WRITE,
                                      .file = segment->id,
                                      .offset = batch->first_block * BLOCK_BYTES,
                                      .length = batch->submitted_blocks * BLOCK_BYTES,
                                      .buffer = batch->buffer,
                                      .data = batch->buffer->data};
        APPEND(ios, count, drive_submit(drive, write));
    }
    request.kind = DRIVE_SYNC;
    APPEND(ios, count, drive_submit(drive, request));
    request.kind = DRIVE_REFRESH;
    APPEND(ios, count, drive_submit(drive, request));
    bool failed = false;
    for (size_t i = 0; i < count; i++)
        UNLOCKED(writer->lock, failed |= drive_io_finish(&ios[i]) < 0);
    return failed ? -ENXIO : 0;
}

static int read_back(const struct pool_writer *writer, struct drive *drive, uint64_t file,
                     uint64_t blocks)
{
    AUTO(io_buffer_release)
    struct io_buffer *buffer = io_buffer_new((size_t)STEP_BLOCKS * BLOCK_BYTES);
    uint32_t salt = block_salt(writer->disks->pool_id, file);
    /* Where a read hung as the disk went, only single blocks can be had (slow.h). */
    uint64_t singly_until = 0;
    for (uint64_t first = 0; first < blocks;) {
        size_t count = first < singly_until ? 1 : MIN(STEP_BLOCKS, blocks - first);
        struct drive_request read = {.kind = DRIVE_READ,
                                     .file = file,
                                     .offset = first * BLOCK_BYTES,
                                     .length = count * BLOCK_BYTES,
                                     .buffer = buffer,
                                     .data = buffer->data};
        if (drive_run(drive, read) < 0) {
            if (drive_failure(drive) || count == 1)
                return drive_failure(drive) ? -ENXIO : -EIO;
            singly_until = first + count;
            continue;
        }
        for (size_t i = 0; i < count; i++, first++)
            if (!block_check(buffer->data + i * BLOCK_BYTES, salt, first))
                return -EIO;
    }
    return 0;
}

/* Drops the lock. */
static int resend_shard(struct pool_writer *writer, struct segment *segment, struct shard *shard)
{
    ASSERT_LOCKED(writer->lock);
    if (!shard->disk)
        return -EIO;
    if (!disk_is_writable(shard->disk))
        return -ENXIO;
    AUTO(drive_release) struct drive *drive = drive_retain(shard->disk->drive);
    uint64_t blocks = shard->blocks;
    int result = write_again(writer, segment, drive);
    if (result == 0)
        UNLOCKED(writer->lock, result = read_back(writer, drive, shard->file, blocks));
    TRY(result);
    /* Blocks that were added meanwhile went to no disk. */
    if (shard->blocks != blocks || disk_drive(shard->disk) != drive)
        return -ENXIO;
    shard_set_stale(writer->map, shard, false);
    return 0;
}

int resend_segment(struct pool_writer *writer, struct segment *segment)
{
    ASSERT_LOCKED(writer->lock);
    /* A write that failed must not be noted after the shard has been made whole. */
    inflight_wait(writer, UINT64_MAX);
    struct stripe *stripe = segment->stripe;
    int outcome = -EIO;
    for (uint32_t i = 0; i < stripe->n && outcome < 0; i++) {
        int result = resend_shard(writer, segment, stripe->shards[i]);
        outcome = result == -EIO ? outcome : result;
    }
    return outcome;
}
