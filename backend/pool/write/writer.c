#include "backend/pool/write/writer.h"

#include "backend/pool/map/shard.h"
#include "backend/pool/write/inflight.h"

void writer_init(struct pool_writer *writer, struct allocator *allocator,
                 struct buffer_pool *buffers)
{
    *writer = (struct pool_writer){.lock = allocator->lock,
                                   .disks = allocator->disks,
                                   .map = allocator->map,
                                   .allocator = allocator,
                                   .buffers = buffers};
    condition_init(&writer->stream_filled);
    TAILQ_INIT(&writer->unsettled);
    TAILQ_INIT(&writer->writes);
    for (size_t i = 0; i < POOL_STREAM_COUNT; i++)
        TAILQ_INIT(&writer->streams[i].segments);
}

void writer_free(struct pool_writer *writer)
{
    ASSERT_LOCKED(writer->lock);
    inflight_wait(writer, UINT64_MAX);
    EACH_UNSETTLED (segment, writer)
        inflight_discard(writer, segment);
    map_free(&writer->short_segments);
    condition_destroy(&writer->stream_filled);
}

void writer_distrust(struct pool_writer *writer, const struct disk *disk)
{
    ASSERT_LOCKED(writer->lock);
    EACH_UNSETTLED (segment, writer) {
        const struct stripe *stripe = segment->stripe;
        for (uint32_t i = 0; i < stripe->n; i++) {
            if (stripe->shards[i]->disk != disk)
                continue;
            segment->unsettled->seal_due = true;
            if (segment->length > segment->unsettled->durable_length || segment->length == 0)
                shard_set_stale(writer->map, stripe->shards[i], true);
        }
    }
}
