/*
 * Keeping room ready for appends.
 *
 * An append happens under the volume's lock, so it can neither wait nor fail. All that can go wrong
 * comes earlier, in the reservation: it opens segments, and allocates their files, until the
 * stream's fit segments cover every byte that is reserved. That is why ENOSPC comes from write().
 *
 * A segment that loses a disk, or whose disk is being drained, is unfit. It is sealed once others
 * cover the reservations, and not before: if no other can be opened, the bytes that were promised
 * room go to the copy that is left, and the commit deals with that.
 *
 * Opening a segment drops the lock, so only one thread at a time fills a stream.
 */
#include "backend/pool/write/stream.h"

#include <errno.h>

#include "backend/pool/map/segment.h"
#include "backend/pool/map/shard.h"
#include "backend/pool/map/stripe.h"
#include "backend/pool/space/measure.h"
#include "backend/pool/space/place.h"
#include "backend/pool/write/inflight.h"

/* Room for the headers and padding that reservations do not count. */
#define SLACK_BYTES (64 * KIB)

uint64_t segment_room(const struct segment *segment)
{
    return segment->unsettled->capacity_blocks * POOL_BLOCK_PAYLOAD - segment->length;
}

uint64_t stream_room(const struct stream *stream)
{
    uint64_t room = 0;
    for (struct segment *segment = TAILQ_FIRST(&stream->segments); segment;
         segment = TAILQ_NEXT(segment, unsettled->in_stream))
        if (!segment->unsettled->seal_due)
            room += segment_room(segment);
    return room;
}

void stream_seal_segment(struct pool_writer *writer, struct segment *segment)
{
    ASSERT_LOCKED(writer->lock);
    REQUIRE(!segment->sealed);
    inflight_flush(writer, segment);
    TAILQ_REMOVE(&writer->streams[segment->stream].segments, segment, unsettled->in_stream);
    segment->sealed = true;
    pool_map_dirty_segment(writer->map, segment->id);
    pool_map_dirty_stripe(writer->map, segment->stripe->id);
    for (uint32_t i = 0; i < segment->stripe->n; i++) {
        struct shard *shard = segment->stripe->shards[i];
        struct drive_request trim = {
            .kind = DRIVE_TRUNCATE, .file = shard->file, .length = shard->blocks * BLOCK_BYTES};
        if (shard->allocated_blocks > shard->blocks && disk_drive(shard->disk))
            drive_io_release(drive_submit(shard->disk->drive, trim));
        shard_allocate(shard, shard->blocks);
    }
}

/* Drops the lock. A disk that fails here is full or offline by the time of the next try. */
static int allocate_files(struct pool_writer *writer, struct stripe *stripe, uint64_t blocks)
{
    ASSERT_LOCKED(writer->lock);
    struct drive_io *ios[2] = {NULL};
    REQUIRE(stripe->n <= COUNT_OF(ios));
    struct drive_request request = {
        .kind = DRIVE_ALLOCATE, .file = stripe->id, .length = blocks * BLOCK_BYTES};
    for (uint32_t i = 0; i < stripe->n; i++) {
        shard_allocate(stripe->shards[i], blocks);
        if (!stripe->shards[i]->stale)
            ios[i] = drive_submit(stripe->shards[i]->disk->drive, request);
    }
    int failure = 0;
    for (uint32_t i = 0; i < stripe->n; i++) {
        int64_t result;
        UNLOCKED(writer->lock, result = drive_io_finish(&ios[i]));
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
    return head && head->unsettled->seal_due && head->unsettled->repair == REPAIR_DUE &&
           !covers(stream, 0);
}

/* Drops the lock. -EAGAIN if a disk let us down, and another choice may do. */
static int open_segment(struct pool_writer *writer, enum pool_stream which)
{
    ASSERT_LOCKED(writer->lock);
    struct new_place place;
    bool for_upkeep = which != POOL_STREAM_NEW || strands_reservations(&writer->streams[which]);
    TRY(place_segment(writer->allocator, which, for_upkeep, &place));
    struct stripe *stripe = stripe_new(pool_map_new_id(writer->map), STRIPE_BLOCK, 1, place.copies);
    for (uint32_t i = 0; i < stripe->n; i++) {
        stripe->shards[i] = shard_get(writer->map, place.disks[i], stripe->id);
        stripe->shards[i]->stale = i >= place.online;
        stripe->shards[i]->building = true;
    }
    int result = allocate_files(writer, stripe, place.blocks);
    for (uint32_t i = 0; i < stripe->n; i++) {
        struct shard *shard = stripe->shards[i];
        shard->building = false;
        /* Nothing kept the disk from being forgotten meanwhile. */
        if (shard->disk && !shard->disk->member)
            result = -ESTALE;
    }
    if (result < 0) {
        stripe_release(writer->map, stripe);
        return -EAGAIN;
    }
    stripe_install(writer->map, stripe);
    struct segment *segment = segment_new(writer->map, stripe->id, which);
    segment_place(writer->map, segment, stripe, 0);
    segment->unsettled = NEW(struct unsettled);
    segment->unsettled->capacity_blocks = place.blocks;
    segment->unsettled->repair = place.online < place.copies ? REPAIR_WAIVED : REPAIR_NOT_NEEDED;
    TAILQ_INIT(&segment->unsettled->batches);
    TAILQ_INSERT_TAIL(&writer->streams[which].segments, segment, unsettled->in_stream);
    TAILQ_INSERT_TAIL(&writer->unsettled, segment, unsettled->in_writer);
    return 0;
}

static void mark_unfit(struct pool_writer *writer, struct stream *stream)
{
    stream->topology = writer->disks->topology;
    int64_t copies = settings_integer(writer->disks->settings, "copies");
    for (struct segment *segment = TAILQ_FIRST(&stream->segments); segment;
         segment = TAILQ_NEXT(segment, unsettled->in_stream)) {
        segment->unsettled->seal_due |= segment->stripe->n < copies;
        for (uint32_t i = 0; i < segment->stripe->n; i++) {
            const struct shard *shard = segment->stripe->shards[i];
            if (!shard_available(shard) || shard->disk->info.traits.role != DISK_ACTIVE)
                segment->unsettled->seal_due = true;
        }
    }
}

static void seal_those_due(struct pool_writer *writer, struct stream *stream)
{
    if (!covers(stream, 0))
        return;
    for (struct segment *segment = TAILQ_FIRST(&stream->segments), *next; segment; segment = next) {
        next = TAILQ_NEXT(segment, unsettled->in_stream);
        if (segment->unsettled->seal_due)
            stream_seal_segment(writer, segment);
    }
}

/* Drops the lock. Opens segments until the fit ones hold all reservations and `more_bytes`. */
static int fill(struct pool_writer *writer, enum pool_stream which, uint64_t more_bytes)
{
    ASSERT_LOCKED(writer->lock);
    struct stream *stream = &writer->streams[which];
    if (stream->topology == writer->disks->topology && covers(stream, more_bytes))
        return 0;
    while (stream->filling)
        condition_wait(&writer->stream_filled, writer->lock);
    stream->filling = true;
    int result = 0;
    for (size_t tries = 0; result == 0;) {
        if (stream->topology != writer->disks->topology)
            mark_unfit(writer, stream);
        if (covers(stream, more_bytes))
            break;
        result = open_segment(writer, which);
        if (result == -EAGAIN)
            result = ++tries > 2 * writer->disks->count + 2 ? -ENOSPC : 0;
    }
    seal_those_due(writer, stream);
    stream->filling = false;
    condition_broadcast(&writer->stream_filled);
    return result;
}

void stream_renew(struct pool_writer *writer, enum pool_stream which)
{
    ASSERT_LOCKED(writer->lock);
    writer->streams[which].topology = 0;
    /* Without room elsewhere, the reservations go to the copies that are left. */
    (void)fill(writer, which, 0);
}

int stream_reserve(struct pool_writer *writer, enum pool_stream which, size_t length)
{
    ASSERT_LOCKED(writer->lock);
    inflight_throttle(writer);
    TRY(fill(writer, which, length));
    writer->streams[which].reserved_bytes += length;
    return 0;
}

void stream_unreserve(struct pool_writer *writer, enum pool_stream which, size_t length)
{
    ASSERT_LOCKED(writer->lock);
    REQUIRE(writer->streams[which].reserved_bytes >= length);
    writer->streams[which].reserved_bytes -= length;
}

void stream_seal(struct pool_writer *writer, enum pool_stream which)
{
    ASSERT_LOCKED(writer->lock);
    struct stream *stream = &writer->streams[which];
    for (struct segment *head; (head = TAILQ_FIRST(&stream->segments));) {
        bool was_due = head->unsettled->seal_due;
        head->unsettled->seal_due = true;
        if (!covers(stream, 0)) {
            head->unsettled->seal_due = was_due;
            return;
        }
        stream_seal_segment(writer, head);
    }
}

void stream_request_seal(struct pool_writer *writer, enum pool_stream which)
{
    ASSERT_LOCKED(writer->lock);
    struct stream *stream = &writer->streams[which];
    struct segment *head = TAILQ_FIRST(&stream->segments);
    if (!head)
        return;
    /* Reservations that count on the first segment move to the next one that is opened. */
    head->unsettled->seal_due = true;
    stream->topology = 0;
    stream_seal(writer, which);
    watchers_notify(&writer->disks->watchers);
}
