#include "backend/pool/write/append.h"

#include "backend/pool/map/segment.h"
#include "backend/pool/write/inflight.h"
#include "backend/pool/write/stream.h"

/* The segment for the next chunk. It has room for the headers and at least one byte. */
static struct segment *head_of(struct pool_writer *writer, struct stream *stream)
{
    for (;;) {
        struct segment *head = TAILQ_FIRST(&stream->segments);
        REQUIRE(head);
        bool full = segment_room(head) <= 2 * CHUNK_HEADER_BYTES;
        if (!full && !head->unsettled->seal_due)
            return head;
        if (TAILQ_NEXT(head, unsettled->in_stream)) {
            stream_seal_segment(writer, head);
            continue;
        }
        /* An append must not fail, so if the slack was not enough, the file grows. */
        if (full)
            head->unsettled->capacity_blocks += STEP_BLOCKS;
        return head;
    }
}

static bool extend_last_chunk(struct segment *segment, const struct pool_chunk *chunk)
{
    struct pool_chunk *last = &segment->unsettled->last_chunk;
    uint64_t header_at = segment->unsettled->last_header;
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

static void begin_chunk(struct pool_writer *writer, struct segment *segment,
                        struct pool_chunk *chunk)
{
    if (segment->length == 0) {
        uint8_t opening[SEGMENT_HEADER_BYTES];
        block_segment_header(opening, writer->disks->pool_id, segment->id);
        inflight_append(writer, segment, opening, sizeof opening);
    }
    /* A header lies within one block, so that a reader can tell it from padding. */
    size_t left_in_block = POOL_BLOCK_PAYLOAD - segment->length % POOL_BLOCK_PAYLOAD;
    if (left_in_block < CHUNK_HEADER_BYTES)
        inflight_append(writer, segment, NULL, left_in_block);
    chunk->length = MIN(chunk->length, segment_room(segment) - CHUNK_HEADER_BYTES);
    uint8_t header[CHUNK_HEADER_BYTES];
    block_chunk_header(header, chunk->inode, chunk->offset, chunk->length);
    segment->unsettled->last_chunk = *chunk;
    segment->unsettled->last_header = segment->length;
    inflight_append(writer, segment, header, sizeof header);
}

size_t stream_append(struct pool_writer *writer, enum pool_stream which,
                     const struct pool_chunk *chunk, struct pool_address *address)
{
    ASSERT_LOCKED(writer->lock);
    REQUIRE(chunk->length > 0 && chunk->length <= POOL_CHUNK_MAX);
    struct segment *segment = head_of(writer, &writer->streams[which]);
    struct pool_chunk taken = *chunk;
    taken.length = MIN(taken.length, segment_room(segment));
    if (!extend_last_chunk(segment, &taken))
        begin_chunk(writer, segment, &taken);
    *address = (struct pool_address){segment->id, segment->length};
    segment_resize(writer->map, segment, segment->length, segment->live_bytes + taken.length);
    inflight_append(writer, segment, taken.data, taken.length);
    writer->map->commit_needed = COMMIT_MAJOR;
    return taken.length;
}
