/*
 * Writing new shard files, and making sure of them before anything names them (invariant 9).
 *
 * Each file is allocated, written in order and synced. Then its cached pages are dropped, and it is
 * read back from the disk. Every block must pass its checksum, and a running sum of those checksums
 * must equal that of the writing, which catches a block that is whole but not the one just written.
 *
 * The map does not change here. After a failure the last reference to a new shard deletes its file,
 * and after a crash a sweep does.
 */
#include "backend/pool/build.h"

#include <errno.h>

#include "backend/base/bytes.h"
#include "backend/pool/history/vouch.h"
#include "backend/pool/io/readahead.h"
#include "backend/pool/map/shard.h"
#include "backend/pool/space/measure.h"
#include "backend/pool/space/space.h"

#define IO_DEPTH 2

struct target {
    struct shard *shard;
    struct drive *drive;
    char *path;
    uint64_t blocks;
    uint32_t salt;
    uint32_t written_sum; /* over the checksums of its blocks */
    uint32_t read_sum;
    struct drive_io *ios[IO_DEPTH];
    struct io_buffer *buffers[IO_DEPTH];
    size_t turn;
};

struct build {
    struct pool *pool;
    const struct throttle_hook *throttle;
    struct error *error;
    uint64_t unreported_bytes;
    uint32_t count; /* one more than the highest index */
    struct target targets[STRIPE_SHARDS_MAX];
};

struct build *build_begin(struct pool *pool, const struct throttle_hook *throttle,
                          struct error *error)
{
    struct build *build = NEW(struct build);
    build->pool = pool;
    build->throttle = throttle;
    build->error = error;
    return build;
}

static int failed(struct build *build, const struct target *target, int64_t result)
{
    /* -EIO is kept for a source that cannot be read. */
    error_format_system(build->error, (int)result, "writing to %s", target->path);
    return result == -ENOSPC || result == -EDQUOT ? -ENOSPC : -ENODEV;
}

int build_add(struct build *build, uint32_t index, uint32_t id, uint64_t file, uint64_t blocks,
              struct shard **shard)
{
    ASSERT_LOCKED(&build->pool->lock);
    struct pool *pool = build->pool;
    struct disk *disk = disks_find(&pool->disks, id);
    struct shard *existing = NULL;
    while (disk && (existing = map_get(&disk->shards, file)) && existing->unlink)
        shard_reap(&pool->map, true);
    if (!disk_drive(disk) || !disk->member)
        return error_set(build->error, -ENODEV, "disk %u is not online", id);
    if (existing && existing->building)
        return error_set(build->error, -EBUSY, "%s is busy with that file", disk->info.path);
    if (!existing && space_free(&pool->allocator, disk, true) < blocks * BLOCK_BYTES)
        return error_set(build->error, -ENOSPC, "%s is full", disk->info.path);

    struct target *target = &build->targets[index];
    *target = (struct target){.shard = shard_get(&pool->map, disk, file),
                              .drive = drive_retain(disk->drive),
                              .path = memory_string(disk->info.path),
                              .blocks = blocks,
                              .salt = block_salt(pool->id, file)};
    build->count = MAX(build->count, index + 1);
    target->shard->building = true;
    target->shard->blocks = blocks;
    shard_allocate(target->shard, blocks);
    *shard = shard_get(&pool->map, disk, file);
    struct drive_request request = {
        .kind = DRIVE_ALLOCATE, .file = file, .length = blocks * BLOCK_BYTES};
    int64_t result;
    UNLOCKED(&pool->lock, result = drive_run(target->drive, request));
    if (result == -ENOSPC)
        space_note_full(disk);
    return result < 0 ? failed(build, target, result) : 0;
}

bool build_has(const struct build *build, uint32_t index)
{
    return build->targets[index].shard;
}

static uint32_t sum_blocks(uint32_t sum, const uint8_t *blocks, size_t count)
{
    for (size_t i = 1; i <= count; i++)
        sum = bytes_crc(sum, blocks + i * BLOCK_BYTES - 4, 4);
    return sum;
}

static size_t within(const struct target *target, uint64_t first, size_t count)
{
    return target->shard && first < target->blocks ? MIN(count, target->blocks - first) : 0;
}

int build_write(struct build *build, uint32_t index, struct io_buffer *buffer, uint8_t *blocks,
                uint64_t first, size_t count)
{
    struct target *target = &build->targets[index];
    count = within(target, first, count);
    if (count == 0)
        return 0;
    struct drive_io **io = &target->ios[target->turn++ % IO_DEPTH];
    int64_t result = drive_io_finish(io);
    if (result < 0)
        return failed(build, target, result);
    target->written_sum = sum_blocks(target->written_sum, blocks, count);
    build->unreported_bytes += count * BLOCK_BYTES;
    *io = drive_submit(target->drive, (struct drive_request){.kind = DRIVE_WRITE,
                                                             .file = target->shard->file,
                                                             .offset = first * BLOCK_BYTES,
                                                             .length = count * BLOCK_BYTES,
                                                             .buffer = buffer,
                                                             .data = blocks});
    return 0;
}

int build_step(struct build *build, uint64_t read_bytes)
{
    uint64_t written_bytes = build->unreported_bytes;
    build->unreported_bytes = 0;
    int result = build->throttle
                     ? build->throttle->step(build->throttle->context, read_bytes, written_bytes)
                     : 0;
    return result < 0 ? error_set(build->error, result, "the move was stopped") : 0;
}

static int finish_all(struct build *build)
{
    for (uint32_t i = 0; i < build->count; i++) {
        for (size_t turn = 0; turn < IO_DEPTH; turn++) {
            int64_t result = drive_io_finish(&build->targets[i].ios[turn]);
            if (result < 0)
                return failed(build, &build->targets[i], result);
        }
    }
    return 0;
}

static int run_on_all(struct build *build, enum drive_op kind)
{
    for (uint32_t i = 0; i < build->count; i++) {
        struct target *target = &build->targets[i];
        if (target->shard)
            target->ios[0] = drive_submit(
                target->drive, (struct drive_request){.kind = kind, .file = target->shard->file});
    }
    return finish_all(build);
}

static void start_reading(struct build *build, struct target *target, uint64_t first, size_t step)
{
    size_t count = within(target, first, step);
    size_t turn = first / step % IO_DEPTH;
    if (count == 0)
        return;
    if (!target->buffers[turn])
        target->buffers[turn] = buffer_pool_take(build->pool->buffers, step * BLOCK_BYTES);
    struct drive_request request = {.kind = DRIVE_READ,
                                    .file = target->shard->file,
                                    .offset = first * BLOCK_BYTES,
                                    .length = count * BLOCK_BYTES,
                                    .buffer = target->buffers[turn],
                                    .data = target->buffers[turn]->data};
    target->ios[turn] = drive_submit(target->drive, request);
}

/* Returns the bytes that were read. */
static int check_reading(struct build *build, struct target *target, uint64_t first, size_t step)
{
    size_t count = within(target, first, step);
    size_t turn = first / step % IO_DEPTH;
    if (count == 0)
        return 0;
    int64_t result = drive_io_finish(&target->ios[turn]);
    if (result < 0)
        return failed(build, target, result);
    const uint8_t *blocks = target->buffers[turn]->data;
    bool good = true;
    for (size_t i = 0; i < count; i++)
        good &= block_check(blocks + i * BLOCK_BYTES, target->salt, first + i);
    target->read_sum = sum_blocks(target->read_sum, blocks, count);
    if (!good || (first + count == target->blocks && target->read_sum != target->written_sum))
        return error_set(build->error, -ENODEV, "%s did not give back what was written to it",
                         target->path);
    return (int)(count * BLOCK_BYTES);
}

int build_verify(struct build *build)
{
    TRY(finish_all(build));
    TRY(run_on_all(build, DRIVE_SYNC));
    TRY(run_on_all(build, DRIVE_REFRESH));
    size_t step = build->count > 32 ? STEP_BLOCKS / 8 : STEP_BLOCKS;
    uint64_t blocks = 0;
    for (uint32_t i = 0; i < build->count; i++) {
        blocks = MAX(blocks, build->targets[i].blocks);
        start_reading(build, &build->targets[i], 0, step);
    }
    for (uint64_t first = 0; first < blocks; first += step) {
        uint64_t read_bytes = 0;
        for (uint32_t i = 0; i < build->count; i++)
            start_reading(build, &build->targets[i], first + step, step);
        for (uint32_t i = 0; i < build->count; i++) {
            int result = check_reading(build, &build->targets[i], first, step);
            TRY(result);
            read_bytes += result;
        }
        TRY(build_step(build, read_bytes));
    }
    return 0;
}

int build_check_disks(struct build *build)
{
    ASSERT_LOCKED(&build->pool->lock);
    for (uint32_t i = 0; i < build->count; i++) {
        const struct target *target = &build->targets[i];
        if (target->shard && !disk_takes_data(target->shard->disk))
            return error_set(build->error, -ENODEV, "%s takes no more data", target->path);
    }
    return 0;
}

void build_end(struct build *build, bool success)
{
    ASSERT_LOCKED(&build->pool->lock);
    struct pool *pool = build->pool;
    for (uint32_t i = 0; i < build->count; i++) {
        struct target *target = &build->targets[i];
        if (!target->shard)
            continue;
        for (size_t turn = 0; turn < IO_DEPTH; turn++) {
            drive_io_release(target->ios[turn]);
            io_buffer_release(target->buffers[turn]);
        }
        target->shard->building = false;
        readahead_drop(pool->readahead, target->shard->serial);
        if (success) {
            shard_set_stale(&pool->map, target->shard, false);
            vouch_note_written(&pool->history, target->shard);
            pool->map.commit_needed = COMMIT_MAJOR;
        }
        shard_release(&pool->map, target->shard);
        drive_release(target->drive);
        free(target->path);
    }
    free(build);
}
