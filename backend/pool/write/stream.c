#include "backend/pool/write/stream.h"

#include <errno.h>

#include "backend/pool/disk/disks.h"
#include "backend/pool/map/map.h"
#include "backend/pool/space/place.h"
#include "backend/pool/space/space.h"
#include "backend/pool/write/inflight.h"

/* Room for the headers and padding that reservations do not count. */
#define SLACK_BYTES (64 * KIB)

static uint64_t room_in(const struct segment *segment)
{
    return segment->intake->capacity_rows * POOL_BLOCK_PAYLOAD - segment->length;
}

uint64_t stream_room(const struct stream *stream)
{
    uint64_t room = 0;
    for (struct segment *segment = TAILQ_FIRST(&stream->segments); segment;
         segment = TAILQ_NEXT(segment, intake->in_stream))
        if (!segment->intake->unfit)
            room += room_in(segment);
    return room;
}

static void seal(struct pool *pool, struct segment *segment)
{
    inflight_flush(pool, segment);
    TAILQ_REMOVE(&pool->streams[segment->stream].segments, segment, intake->in_stream);
    segment->sealed = true;
    map_put(&pool->dirty_segments, segment->id, segment);
    map_put(&pool->dirty_stripes, segment->stripe->id, segment->stripe);
    for (uint32_t i = 0; i < segment->stripe->n; i++) {
        struct shard *shard = segment->stripe->shards[i];
        struct drive_request trim = {
            .kind = DRIVE_TRUNCATE, .file = shard->file, .length = shard->blocks * BLOCK_BYTES};
        if (shard->allocated_blocks > shard->blocks && disk_drive(shard->disk))
            drive_io_release(drive_submit(shard->disk->drive, trim));
        shard_allocate(shard, shard->blocks);
    }
}

/* Leaves the lock. A disk that fails here is full or offline by the time of the next try. */
static int allocate_files(struct pool *pool, struct stripe *stripe, uint64_t rows)
{
    struct job *jobs[2] = {NULL};
    struct drive_request order = {
        .kind = DRIVE_ALLOCATE, .file = stripe->id, .length = rows * BLOCK_BYTES};
    for (uint32_t i = 0; i < stripe->n; i++) {
        shard_allocate(stripe->shards[i], rows);
        if (!stripe->shards[i]->stale)
            jobs[i] = drive_submit(stripe->shards[i]->disk->drive, order);
    }
    int failure = 0;
    for (uint32_t i = 0; i < stripe->n; i++) {
        int64_t result;
        UNLOCKED(pool, result = drive_io_finish(&jobs[i]));
        if (result == -ENOSPC || result == -EDQUOT)
            space_note_full(stripe->shards[i]->disk);
        if (result < 0)
            failure = (int)result;
    }
    return failure;
}

static bool covers(const struct stream *stream, uint64_t more_bytes)
{
    uint64_t wanted = stream->reserved_bytes + more_bytes;
    return wanted == 0 || stream_room(stream) >= wanted + SLACK_BYTES;
}

/* Whether bytes that were promised room would have to go where they get only one copy. */
static bool strands_reservations(const struct stream *stream)
{
    const struct segment *head = TAILQ_FIRST(&stream->segments);
    return head && head->intake->unfit && head->intake->hurt && !covers(stream, 0);
}

/* Leaves the lock. -EAGAIN if a disk let us down, and another choice may do. */
static int open_segment(struct pool *pool, enum pool_stream which)
{
    struct new_place place;
    bool for_upkeep = which != POOL_STREAM_NEW || strands_reservations(&pool->streams[which]);
    TRY(place_segment(pool, which, for_upkeep, &place));
    struct stripe *stripe = stripe_new(layout_new_id(pool), STRIPE_BLOCK, 1, place.copies);
    for (uint32_t i = 0; i < stripe->n; i++) {
        stripe->shards[i] = shard_get(pool, place.disks[i], stripe->id);
        stripe->shards[i]->stale = i >= place.online;
        stripe->shards[i]->building = true;
    }
    int result = allocate_files(pool, stripe, place.rows);
    for (uint32_t i = 0; i < stripe->n; i++) {
        struct shard *shard = stripe->shards[i];
        shard->building = false;
        /* Nothing kept the disk from being forgotten meanwhile. */
        if (shard->disk && !shard->disk->member)
            result = -ESTALE;
    }
    if (result < 0) {
        stripe_release(pool, stripe);
        return -EAGAIN;
    }
    stripe_install(pool, stripe);
    struct segment *segment = segment_new(pool, stripe->id, which);
    segment_place(pool, segment, stripe, 0);
    segment->intake = NEW(struct intake);
    segment->intake->capacity_rows = place.rows;
    segment->intake->degraded = place.online < place.copies;
    TAILQ_INIT(&segment->intake->batches);
    TAILQ_INSERT_TAIL(&pool->streams[which].segments, segment, intake->in_stream);
    TAILQ_INSERT_TAIL(&pool->unsettled, segment, intake->in_pool);
    return 0;
}

static void find_unfit(struct pool *pool, struct stream *stream)
{
    stream->topology = pool->topology;
    int64_t copies = settings_integer(pool->settings, "copies");
    for (struct segment *segment = TAILQ_FIRST(&stream->segments); segment;
         segment = TAILQ_NEXT(segment, intake->in_stream)) {
        segment->intake->unfit |= segment->stripe->n < copies;
        for (uint32_t i = 0; i < segment->stripe->n; i++) {
            const struct shard *shard = segment->stripe->shards[i];
            if (!shard_available(shard) || shard->disk->info.traits.role != DISK_ACTIVE)
                segment->intake->unfit = true;
        }
    }
}

static void seal_unfit(struct pool *pool, struct stream *stream)
{
    if (!covers(stream, 0))
        return;
    for (struct segment *segment = TAILQ_FIRST(&stream->segments), *next; segment; segment = next) {
        next = TAILQ_NEXT(segment, intake->in_stream);
        if (segment->intake->unfit)
            seal(pool, segment);
    }
}

/* Leaves the lock. Opens segments until the fit ones hold all reservations and `more_bytes`. */
static int fill(struct pool *pool, enum pool_stream which, uint64_t more_bytes)
{
    struct stream *stream = &pool->streams[which];
    if (stream->topology == pool->topology && covers(stream, more_bytes))
        return 0;
    while (stream->filling)
        condition_wait(&pool->changed, &pool->lock);
    stream->filling = true;
    int result = 0;
    for (size_t setbacks = 0; result == 0;) {
        if (stream->topology != pool->topology)
            find_unfit(pool, stream);
        if (covers(stream, more_bytes))
            break;
        result = open_segment(pool, which);
        if (result == -EAGAIN)
            result = ++setbacks > 2 * pool->disk_count + 2 ? -ENOSPC : 0;
    }
    seal_unfit(pool, stream);
    stream->filling = false;
    condition_broadcast(&pool->changed);
    return result;
}

void stream_renew(struct pool *pool, enum pool_stream which)
{
    pool->streams[which].topology = 0;
    /* Without room elsewhere, the reservations go to the copies that are left. */
    (void)fill(pool, which, 0);
}

int pool_reserve(struct pool *pool, enum pool_stream which, size_t length)
{
    if (pool->read_only)
        return -EROFS;
    LOCKED(&pool->lock);
    inflight_throttle(pool);
    TRY(fill(pool, which, length));
    pool->streams[which].reserved_bytes += length;
    return 0;
}

void pool_unreserve(struct pool *pool, enum pool_stream which, size_t length)
{
    LOCKED(&pool->lock);
    REQUIRE(pool->streams[which].reserved_bytes >= length);
    pool->streams[which].reserved_bytes -= length;
}

/* The segment for the next chunk. It has room for the headers and at least one byte. */
static struct segment *head_of(struct pool *pool, struct stream *stream)
{
    for (;;) {
        struct segment *head = TAILQ_FIRST(&stream->segments);
        REQUIRE(head);
        bool full = room_in(head) <= 2 * CHUNK_HEADER_BYTES;
        if (!full && !head->intake->unfit)
            return head;
        if (TAILQ_NEXT(head, intake->in_stream)) {
            seal(pool, head);
            continue;
        }
        /* An append must not fail, so if the slack was not enough, the file grows. */
        if (full)
            head->intake->capacity_rows += STEP_ROWS;
        return head;
    }
}

static bool extend_last_chunk(struct segment *segment, const struct pool_chunk *chunk)
{
    struct pool_chunk *last = &segment->intake->last_chunk;
    uint64_t header_at = segment->intake->last_header;
    if (!header_at || last->inode != chunk->inode || last->offset + last->length != chunk->offset ||
        last->length + chunk->length > POOL_CHUNK_MAX)
        return false;
    uint8_t header[CHUNK_HEADER_BYTES];
    block_chunk_header(header, last->inode, last->offset, last->length + chunk->length);
    if (!inflight_patch(segment, header_at, header, sizeof header))
        return false;
    last->length += chunk->length;
    return true;
}

static void begin_chunk(struct pool *pool, struct segment *segment, struct pool_chunk *chunk)
{
    if (segment->length == 0) {
        uint8_t opening[SEGMENT_HEADER_BYTES];
        block_segment_header(opening, pool->id, segment->id);
        inflight_append(pool, segment, opening, sizeof opening);
    }
    /* A header lies within one block, so that a reader can tell it from padding. */
    size_t left_in_block = POOL_BLOCK_PAYLOAD - segment->length % POOL_BLOCK_PAYLOAD;
    if (left_in_block < CHUNK_HEADER_BYTES)
        inflight_append(pool, segment, NULL, left_in_block);
    chunk->length = MIN(chunk->length, room_in(segment) - CHUNK_HEADER_BYTES);
    uint8_t header[CHUNK_HEADER_BYTES];
    block_chunk_header(header, chunk->inode, chunk->offset, chunk->length);
    segment->intake->last_chunk = *chunk;
    segment->intake->last_header = segment->length;
    inflight_append(pool, segment, header, sizeof header);
}

size_t pool_append(struct pool *pool, enum pool_stream which, const struct pool_chunk *chunk,
                   struct pool_address *address)
{
    REQUIRE(chunk->length > 0 && chunk->length <= POOL_CHUNK_MAX);
    LOCKED(&pool->lock);
    struct segment *segment = head_of(pool, &pool->streams[which]);
    struct pool_chunk taken = *chunk;
    taken.length = MIN(taken.length, room_in(segment));
    if (!extend_last_chunk(segment, &taken))
        begin_chunk(pool, segment, &taken);
    *address = (struct pool_address){segment->id, segment->length};
    segment_resize(pool, segment, segment->length, segment->live_bytes + taken.length);
    inflight_append(pool, segment, taken.data, taken.length);
    pool->heavy = true;
    return taken.length;
}

void stream_seal(struct pool *pool, enum pool_stream which)
{
    struct stream *stream = &pool->streams[which];
    for (struct segment *head; (head = TAILQ_FIRST(&stream->segments));) {
        bool was_unfit = head->intake->unfit;
        head->intake->unfit = true;
        if (!covers(stream, 0)) {
            head->intake->unfit = was_unfit;
            return;
        }
        seal(pool, head);
    }
}

void pool_seal(struct pool *pool, enum pool_stream which)
{
    LOCKED(&pool->lock);
    struct stream *stream = &pool->streams[which];
    struct segment *head = TAILQ_FIRST(&stream->segments);
    if (!head)
        return;
    /* Reservations that count on the first segment move to the next one that is opened. */
    head->intake->unfit = true;
    stream->topology = 0;
    stream_seal(pool, which);
    pool_notify(pool);
}
