#include "backend/pool/write/inflight.h"

#include <string.h>

#include "backend/pool/map/map.h"

#define FLIGHT_BYTES_MAX (16 * MIB)
#define KEPT_BYTES_MAX (16 * MIB)
#define BATCH_ROWS (2 * STEP_ROWS)
#define COPIES_MAX 2

/* One run of rows, being written to each copy. */
struct flight {
    uint64_t number;
    struct batch *batch;
    size_t bytes;
    struct job *jobs[COPIES_MAX];
    TAILQ_ENTRY(flight) link;
};

static uint64_t batch_start(const struct batch *batch)
{
    return batch->first_row * POOL_BLOCK_PAYLOAD;
}

static uint64_t batch_end(const struct batch *batch)
{
    return (batch->first_row + batch->rows) * POOL_BLOCK_PAYLOAD;
}

static void take_off(struct pool *pool, struct batch *batch)
{
    struct segment *segment = batch->segment;
    uint64_t row = batch->first_row + batch->submitted_rows;
    size_t count = segment->length / POOL_BLOCK_PAYLOAD - row;
    if (count == 0)
        return;
    struct drive_request order = {.kind = DRIVE_WRITE,
                                  .file = segment->id,
                                  .offset = row * BLOCK_BYTES,
                                  .length = count * BLOCK_BYTES,
                                  .buffer = batch->buffer,
                                  .data =
                                      batch->buffer->data + batch->submitted_rows * BLOCK_BYTES};
    block_checksum(order.data, count, block_salt(pool->id, segment->id), row);
    batch->submitted_rows += count;
    batch->flights++;

    struct flight *flight = NEW(struct flight);
    *flight = (struct flight){.number = ++pool->last_flight, .batch = batch, .bytes = order.length};
    REQUIRE(segment->stripe->n <= COPIES_MAX);
    for (uint32_t i = 0; i < segment->stripe->n; i++) {
        struct shard *shard = segment->stripe->shards[i];
        shard->blocks = row + count;
        shard_allocate(shard, MAX(shard->allocated_blocks, shard->blocks));
        if (!shard->stale && disk_drive(shard->disk)) {
            flight->jobs[i] = drive_submit(shard->disk->drive, order);
        } else {
            shard_set_stale(pool, shard, true);
            segment->intake->hurt |= !segment->intake->degraded;
        }
    }
    pool->flight_bytes += flight->bytes;
    TAILQ_INSERT_TAIL(&pool->flights, flight, link);
}

static struct batch *open_batch(struct pool *pool, struct segment *segment)
{
    struct intake *intake = segment->intake;
    struct batch *batch = TAILQ_LAST(&intake->batches, batch_list);
    if (batch && segment->length < batch_end(batch))
        return batch;
    batch = NEW(struct batch);
    batch->segment = segment;
    batch->first_row = segment->length / POOL_BLOCK_PAYLOAD;
    batch->rows = MIN(BATCH_ROWS, intake->capacity_rows - batch->first_row);
    REQUIRE(batch->rows > 0);
    batch->buffer = buffer_pool_take(pool->stock, batch->rows * BLOCK_BYTES);
    TAILQ_INSERT_TAIL(&intake->batches, batch, link);
    return batch;
}

void inflight_append(struct pool *pool, struct segment *segment, const void *data, size_t length)
{
    static const uint8_t zeros[POOL_BLOCK_PAYLOAD];
    REQUIRE(data || length <= sizeof zeros);
    for (size_t done = 0, piece; done < length; done += piece) {
        struct batch *batch = open_batch(pool, segment);
        piece = MIN(length - done, batch_end(batch) - segment->length);
        block_put(batch->buffer->data, segment->length - batch_start(batch),
                  data ? (const uint8_t *)data + done : zeros, piece);
        segment_resize(pool, segment, segment->length + piece, segment->live_bytes);
        if (segment->length == batch_end(batch))
            take_off(pool, batch);
    }
}

bool inflight_patch(struct segment *segment, uint64_t position, const void *data, size_t length)
{
    struct batch *batch = TAILQ_LAST(&segment->intake->batches, batch_list);
    if (!batch || position / POOL_BLOCK_PAYLOAD < batch->first_row + batch->submitted_rows)
        return false;
    block_put(batch->buffer->data, position - batch_start(batch), data, length);
    return true;
}

void inflight_flush(struct pool *pool, struct segment *segment)
{
    uint64_t end = blocks_holding(segment->length) * POOL_BLOCK_PAYLOAD;
    inflight_append(pool, segment, NULL, end - segment->length);
    struct batch *batch = TAILQ_LAST(&segment->intake->batches, batch_list);
    if (batch)
        take_off(pool, batch);
}

uint64_t inflight_first_block(const struct segment *segment)
{
    const struct batch *batch = segment->intake ? TAILQ_FIRST(&segment->intake->batches) : NULL;
    return batch ? batch->first_row : blocks_holding(segment->length);
}

void inflight_copy(const struct segment *segment, uint64_t position, void *data, size_t length)
{
    for (const struct batch *batch = TAILQ_FIRST(&segment->intake->batches); batch;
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
    return batch->flights == 0 && batch->submitted_rows == batch->rows;
}

static void batch_free(struct pool *pool, struct batch *batch)
{
    if (is_written(batch))
        pool->kept_bytes -= batch->rows * BLOCK_BYTES;
    TAILQ_REMOVE(&batch->segment->intake->batches, batch, link);
    io_buffer_release(batch->buffer);
    free(batch);
}

void inflight_trim(struct pool *pool, struct segment *segment)
{
    bool on_a_disk = false;
    for (uint32_t i = 0; i < segment->stripe->n; i++)
        on_a_disk |= !segment->stripe->shards[i]->stale;
    struct intake *intake = segment->intake;
    for (struct batch *batch = TAILQ_FIRST(&intake->batches), *next; batch; batch = next) {
        next = TAILQ_NEXT(batch, link);
        bool wanted = batch_end(batch) > intake->durable_length &&
                      (!on_a_disk || pool->kept_bytes <= KEPT_BYTES_MAX);
        if (wanted || !is_written(batch))
            return;
        batch_free(pool, batch);
    }
}

void inflight_discard(struct pool *pool, struct segment *segment)
{
    for (struct batch *batch = TAILQ_FIRST(&segment->intake->batches), *next; batch; batch = next) {
        next = TAILQ_NEXT(batch, link);
        REQUIRE(batch->flights == 0);
        batch_free(pool, batch);
    }
}

static void land(struct pool *pool, struct flight *flight)
{
    struct batch *batch = flight->batch;
    struct stripe *stripe = batch->segment->stripe;
    for (uint32_t i = 0; i < stripe->n; i++)
        if (drive_io_finish(&flight->jobs[i]) < 0)
            shard_note_write_error(pool, stripe->shards[i]);
    batch->flights--;
    if (is_written(batch))
        pool->kept_bytes += batch->rows * BLOCK_BYTES;
    inflight_trim(pool, batch->segment);
    pool->flight_bytes -= flight->bytes;
    TAILQ_REMOVE(&pool->flights, flight, link);
    free(flight);
}

static void land_until(struct pool *pool, uint64_t through, uint64_t bytes_allowed)
{
    for (struct flight *flight; (flight = TAILQ_FIRST(&pool->flights));) {
        AUTO(drive_io_release) struct job *pending = NULL;
        for (size_t i = 0; i < COPIES_MAX && !pending; i++)
            if (flight->jobs[i] && !drive_io_done(flight->jobs[i]))
                pending = drive_io_retain(flight->jobs[i]);
        if (!pending)
            land(pool, flight);
        else if (flight->number <= through || pool->flight_bytes > bytes_allowed)
            UNLOCKED(pool, drive_io_wait(pending));
        else
            return;
    }
}

void inflight_wait(struct pool *pool, uint64_t through)
{
    land_until(pool, through, UINT64_MAX);
}

void inflight_throttle(struct pool *pool)
{
    land_until(pool, 0, FLIGHT_BYTES_MAX);
}
