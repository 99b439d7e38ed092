/*
 * Getting appended bytes to the disks.
 *
 * Bytes are copied into a batch, of up to 2 MiB of blocks. When it is full, or at a commit, its new
 * blocks are checksummed and one write goes to each copy. Nobody waits for that write. Whoever next
 * reserves or commits collects the results, oldest first, and a reservation waits if over 16 MiB
 * are in flight.
 *
 * A copy that misses a write, because it failed or its disk is away, is stale from then on, and
 * gets no more. The commit finds that out and replaces it. A batch serves reads until it is freed,
 * and is kept until it has been synced, if memory allows, in case every copy fails (resend.h).
 */
#include "backend/pool/write/inflight.h"

#include <string.h>

#include "backend/pool/map/segment.h"
#include "backend/pool/map/shard.h"

#define INFLIGHT_BYTES_MAX (16 * MIB)
#define KEPT_BYTES_MAX (16 * MIB)
#define BATCH_BLOCKS (2 * STEP_BLOCKS)
#define COPIES_MAX 2

/* One run of blocks, being written to each copy. */
struct inflight_write {
    uint64_t number;
    struct batch *batch;
    size_t bytes;
    struct drive_io *ios[COPIES_MAX];
    TAILQ_ENTRY(inflight_write) link;
};

static uint64_t batch_start(const struct batch *batch)
{
    return batch->first_block * POOL_BLOCK_PAYLOAD;
}

static uint64_t batch_end(const struct batch *batch)
{
    return (batch->first_block + batch->blocks) * POOL_BLOCK_PAYLOAD;
}

static void submit(struct pool_writer *writer, struct batch *batch)
{
    struct segment *segment = batch->segment;
    uint64_t first = batch->first_block + batch->submitted_blocks;
    size_t count = segment->length / POOL_BLOCK_PAYLOAD - first;
    if (count == 0)
        return;
    struct drive_request request = {.kind = DRIVE_WRITE,
                                    .file = segment->id,
                                    .offset = first * BLOCK_BYTES,
                                    .length = count * BLOCK_BYTES,
                                    .buffer = batch->buffer,
                                    .data = batch->buffer->data +
                                            batch->submitted_blocks * BLOCK_BYTES};
    block_checksum(request.data, count, block_salt(writer->disks->pool_id, segment->id), first);
    batch->submitted_blocks += count;
    batch->writes++;

    struct inflight_write *write = NEW(struct inflight_write);
    *write = (struct inflight_write){
        .number = ++writer->last_write, .batch = batch, .bytes = request.length};
    REQUIRE(segment->stripe->n <= COPIES_MAX);
    for (uint32_t i = 0; i < segment->stripe->n; i++) {
        struct shard *shard = segment->stripe->shards[i];
        shard->blocks = first + count;
        shard_allocate(shard, MAX(shard->allocated_blocks, shard->blocks));
        if (!shard->stale && disk_drive(shard->disk)) {
            write->ios[i] = drive_submit(shard->disk->drive, request);
        } else {
            shard_set_stale(writer->map, shard, true);
            if (segment->unsettled->repair != REPAIR_WAIVED)
                segment->unsettled->repair = REPAIR_DUE;
        }
    }
    writer->inflight_bytes += write->bytes;
    TAILQ_INSERT_TAIL(&writer->writes, write, link);
}

static struct batch *open_batch(struct pool_writer *writer, struct segment *segment)
{
    struct unsettled *unsettled = segment->unsettled;
    struct batch *batch = TAILQ_LAST(&unsettled->batches, batch_list);
    if (batch && segment->length < batch_end(batch))
        return batch;
    batch = NEW(struct batch);
    batch->segment = segment;
    batch->first_block = segment->length / POOL_BLOCK_PAYLOAD;
    batch->blocks = MIN(BATCH_BLOCKS, unsettled->capacity_blocks - batch->first_block);
    REQUIRE(batch->blocks > 0);
    batch->buffer = buffer_pool_take(writer->buffers, batch->blocks * BLOCK_BYTES);
    TAILQ_INSERT_TAIL(&unsettled->batches, batch, link);
    return batch;
}

void inflight_append(struct pool_writer *writer, struct segment *segment, const void *data,
                     size_t length)
{
    ASSERT_LOCKED(writer->lock);
    static const uint8_t zeros[POOL_BLOCK_PAYLOAD];
    REQUIRE(data || length <= sizeof zeros);
    REQUIRE(!segment->sealed || length == 0);
    for (size_t done = 0, piece; done < length; done += piece) {
        struct batch *batch = open_batch(writer, segment);
        piece = MIN(length - done, batch_end(batch) - segment->length);
        block_put(batch->buffer->data, segment->length - batch_start(batch),
                  data ? (const uint8_t *)data + done : zeros, piece);
        segment_resize(writer->map, segment, segment->length + piece, segment->live_bytes);
        if (segment->length == batch_end(batch))
            submit(writer, batch);
    }
}

bool inflight_patch(struct segment *segment, uint64_t position, const void *data, size_t length)
{
    struct batch *batch = TAILQ_LAST(&segment->unsettled->batches, batch_list);
    if (!batch || position / POOL_BLOCK_PAYLOAD < batch->first_block + batch->submitted_blocks)
        return false;
    block_put(batch->buffer->data, position - batch_start(batch), data, length);
    return true;
}

void inflight_flush(struct pool_writer *writer, struct segment *segment)
{
    ASSERT_LOCKED(writer->lock);
    uint64_t end = blocks_holding(segment->length) * POOL_BLOCK_PAYLOAD;
    inflight_append(writer, segment, NULL, end - segment->length);
    struct batch *batch = TAILQ_LAST(&segment->unsettled->batches, batch_list);
    if (batch)
        submit(writer, batch);
}

uint64_t inflight_first_block(const struct segment *segment)
{
    const struct batch *batch =
        segment->unsettled ? TAILQ_FIRST(&segment->unsettled->batches) : NULL;
    return batch ? batch->first_block : blocks_holding(segment->length);
}

void inflight_copy(const struct segment *segment, uint64_t position, void *data, size_t length)
{
    for (const struct batch *batch = TAILQ_FIRST(&segment->unsettled->batches); batch;
         batch = TAILQ_NEXT(batch, link)) {
        uint64_t start = MAX(position, batch_start(batch));
        uint64_t end = MIN(position + length, batch_end(batch));
        if (start < end)
            block_get(batch->buffer->data, start - batch_start(batch),
                      (uint8_t *)data + (start - position), end - start);
    }
}

static bool is_written(const struct batch *batch)
{
    return batch->writes == 0 && batch->submitted_blocks == batch->blocks;
}

static void batch_free(struct pool_writer *writer, struct batch *batch)
{
    if (is_written(batch))
        writer->kept_bytes -= batch->blocks * BLOCK_BYTES;
    TAILQ_REMOVE(&batch->segment->unsettled->batches, batch, link);
    io_buffer_release(batch->buffer);
    free(batch);
}

void inflight_trim(struct pool_writer *writer, struct segment *segment)
{
    ASSERT_LOCKED(writer->lock);
    bool on_a_disk = false;
    for (uint32_t i = 0; i < segment->stripe->n; i++)
        on_a_disk |= !segment->stripe->shards[i]->stale;
    struct unsettled *unsettled = segment->unsettled;
    for (struct batch *batch = TAILQ_FIRST(&unsettled->batches), *next; batch; batch = next) {
        next = TAILQ_NEXT(batch, link);
        bool wanted = batch_end(batch) > unsettled->durable_length &&
                      (!on_a_disk || writer->kept_bytes <= KEPT_BYTES_MAX);
        if (wanted || !is_written(batch))
            return;
        batch_free(writer, batch);
    }
}

void inflight_discard(struct pool_writer *writer, struct segment *segment)
{
    ASSERT_LOCKED(writer->lock);
    for (struct batch *batch = TAILQ_FIRST(&segment->unsettled->batches), *next; batch;
         batch = next) {
        next = TAILQ_NEXT(batch, link);
        REQUIRE(batch->writes == 0);
        batch_free(writer, batch);
    }
}

static void complete(struct pool_writer *writer, struct inflight_write *write)
{
    struct batch *batch = write->batch;
    struct stripe *stripe = batch->segment->stripe;
    for (uint32_t i = 0; i < stripe->n; i++)
        if (drive_io_finish(&write->ios[i]) < 0)
            shard_note_write_error(writer->map, stripe->shards[i]);
    REQUIRE(batch->writes > 0);
    batch->writes--;
    if (is_written(batch))
        writer->kept_bytes += batch->blocks * BLOCK_BYTES;
    inflight_trim(writer, batch->segment);
    writer->inflight_bytes -= write->bytes;
    TAILQ_REMOVE(&writer->writes, write, link);
    free(write);
}

static void complete_until(struct pool_writer *writer, uint64_t through, uint64_t bytes_allowed)
{
    ASSERT_LOCKED(writer->lock);
    for (struct inflight_write *write; (write = TAILQ_FIRST(&writer->writes));) {
        AUTO(drive_io_release) struct drive_io *pending = NULL;
        for (size_t i = 0; i < COPIES_MAX && !pending; i++)
            if (write->ios[i] && !drive_io_done(write->ios[i]))
                pending = drive_io_retain(write->ios[i]);
        if (!pending)
            complete(writer, write);
        else if (write->number <= through || writer->inflight_bytes > bytes_allowed)
            UNLOCKED(writer->lock, drive_io_wait(pending));
        else
            return;
    }
}

void inflight_wait(struct pool_writer *writer, uint64_t through)
{
    ASSERT_LOCKED(writer->lock);
    complete_until(writer, through, UINT64_MAX);
}

void inflight_throttle(struct pool_writer *writer)
{
    ASSERT_LOCKED(writer->lock);
    complete_until(writer, 0, INFLIGHT_BYTES_MAX);
}
