/* The public calls that append to segments, and say what is still wanted of them. */
#include <errno.h>

#include "backend/pool/internal.h"
#include "backend/pool/map/holds.h"
#include "backend/pool/map/segment.h"
#include "backend/pool/write/append.h"
#include "backend/pool/write/stream.h"

int pool_reserve(struct pool *pool, enum pool_stream stream, size_t length)
{
    if (pool->read_only)
        return -EROFS;
    LOCKED(&pool->lock);
    return stream_reserve(&pool->writer, stream, length);
}

void pool_unreserve(struct pool *pool, enum pool_stream stream, size_t length)
{
    LOCKED(&pool->lock);
    stream_unreserve(&pool->writer, stream, length);
}

size_t pool_append(struct pool *pool, enum pool_stream stream, const struct pool_chunk *chunk,
                   struct pool_address *address)
{
    LOCKED(&pool->lock);
    return stream_append(&pool->writer, stream, chunk, address);
}

void pool_seal(struct pool *pool, enum pool_stream stream)
{
    LOCKED(&pool->lock);
    stream_request_seal(&pool->writer, stream);
}

void pool_adjust_live(struct pool *pool, uint64_t id, int64_t change)
{
    LOCKED(&pool->lock);
    struct segment *segment = map_get(&pool->map.segments, id);
    /* An extent of a segment that the map lacks is for fsck to report, and must stay deletable. */
    if (!segment)
        return;
    REQUIRE(change >= 0 || (uint64_t)-change <= segment->live_bytes);
    segment_resize(&pool->map, segment, segment->length, segment->live_bytes + change);
}

void pool_set_stream(struct pool *pool, uint64_t id, enum pool_stream stream)
{
    LOCKED(&pool->lock);
    struct segment *segment = map_get(&pool->map.segments, id);
    if (segment && segment->sealed && segment->stream != stream) {
        segment->stream = stream;
        pool_map_dirty_segment(&pool->map, id);
        pool_notify(pool);
    }
}

void pool_set_holds(struct pool *pool, uint64_t running, uint64_t published)
{
    LOCKED(&pool->lock);
    segments_set_holds(&pool->map, running, published);
}

bool pool_drop_holds(struct pool *pool)
{
    LOCKED(&pool->lock);
    return segments_drop_holds(&pool->map);
}
