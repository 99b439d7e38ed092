#include "backend/pool/write/resend.h"

#include <errno.h>

#include "backend/pool/disk/disks.h"
#include "backend/pool/map/map.h"
#include "backend/pool/write/inflight.h"

/* Leaves the lock. The batches stay meanwhile, since no shard has them. */
static int write_again(struct pool *pool, const struct segment *segment, struct drive *drive)
{
    AUTO(free) struct job **jobs = NULL;
    size_t count = 0;
    struct drive_request order = {.kind = DRIVE_ALLOCATE, .file = segment->id};
    APPEND(jobs, count, drive_submit(drive, order));
    for (const struct batch *batch = TAILQ_FIRST(&segment->intake->batches); batch;
         batch = TAILQ_NEXT(batch, link)) {
        struct drive_request write = {.kind = DRIVE_WRITE,
                                      .file = segment->id,
                                      .offset = batch->first_row * BLOCK_BYTES,
                                      .length = batch->submitted_rows * BLOCK_BYTES,
                                      .buffer = batch->buffer,
                                      .data = batch->buffer->data};
        APPEND(jobs, count, drive_submit(drive, write));
    }
    order.kind = DRIVE_SYNC;
    APPEND(jobs, count, drive_submit(drive, order));
    order.kind = DRIVE_REFRESH;
    APPEND(jobs, count, drive_submit(drive, order));
    bool failed = false;
    for (size_t i = 0; i < count; i++)
        UNLOCKED(pool, failed |= drive_io_finish(&jobs[i]) < 0);
    return failed ? -ENXIO : 0;
}

static int read_back(const struct pool *pool, struct drive *drive, uint64_t file, uint64_t rows)
{
    AUTO(io_buffer_release)
    struct io_buffer *buffer = io_buffer_new((size_t)STEP_ROWS * BLOCK_BYTES);
    uint32_t salt = block_salt(pool->id, file);
    /* Where a read hung as the disk went, only single blocks can be had (slow.h). */
    uint64_t singly_until = 0;
    for (uint64_t first = 0; first < rows;) {
        size_t count = first < singly_until ? 1 : MIN(STEP_ROWS, rows - first);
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

/* Leaves the lock. */
static int resend_shard(struct pool *pool, struct segment *segment, struct shard *shard)
{
    if (!shard->disk)
        return -EIO;
    if (!disk_is_writable(shard->disk))
        return -ENXIO;
    AUTO(drive_release) struct drive *drive = drive_retain(shard->disk->drive);
    uint64_t rows = shard->blocks;
    int result = write_again(pool, segment, drive);
    if (result == 0)
        UNLOCKED(pool, result = read_back(pool, drive, shard->file, rows));
    TRY(result);
    /* Rows that were added meanwhile went to no disk. */
    if (shard->blocks != rows || disk_drive(shard->disk) != drive)
        return -ENXIO;
    shard_set_stale(pool, shard, false);
    return 0;
}

int resend_segment(struct pool *pool, struct segment *segment)
{
    /* A write that failed must not be noted after the shard has been made whole. */
    inflight_wait(pool, UINT64_MAX);
    struct stripe *stripe = segment->stripe;
    int outcome = -EIO;
    for (uint32_t i = 0; i < stripe->n && outcome < 0; i++) {
        int result = resend_shard(pool, segment, stripe->shards[i]);
        outcome = result == -EIO ? outcome : result;
    }
    return outcome;
}
