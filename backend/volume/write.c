#include "backend/volume/write.h"

#include "backend/volume/journal.h"
#include "backend/volume/layout.h"
#include "backend/volume/space.h"

/* Larger writes make extents worth having, and are not copied twice. */
#define SMALL_WRITE_MAX (128 * KIB)
#define TAIL_BYTES_MAX (512 * KIB)

int write_store(struct volume *volume, struct node *node, enum pool_stream stream, uint64_t offset,
                const struct pool_chunk *chunk)
{
    int result = 0;
    struct pool_chunk rest = *chunk;
    while (result == 0 && rest.length) {
        struct pool_address address;
        size_t taken = pool_append(volume->pool, stream, &rest, &address);
        struct extent extent = {
            .inode = node->row.id,
            .offset = offset,
            .length = taken,
            .segment = address.segment,
            .position = address.position,
            .stamp = volume->counters.running,
        };
        result = layout_put(volume, node, &extent);
        offset += taken;
        rest.offset += taken;
        rest.data = (const uint8_t *)rest.data + taken;
        rest.length -= taken;
    }
    pool_unreserve(volume->pool, stream, chunk->length);
    return result;
}

static struct buffer take_tail(struct volume *volume, struct node *node)
{
    size_t index = 0;
    while (volume->tails[index] != node)
        index++;
    for (volume->tail_count--; index < volume->tail_count; index++)
        volume->tails[index] = volume->tails[index + 1];
    struct buffer tail = node->tail;
    node->tail = (struct buffer){0};
    return tail;
}

int write_flush(struct volume *volume, struct node *node)
{
    if (!node->tail.length)
        return 0;
    AUTO_BUFFER struct buffer tail = take_tail(volume, node);
    struct pool_chunk chunk = {node->row.id, node->row.size - tail.length, tail.data, tail.length};
    /* The writer has been told that these bytes are in the file, so they must not become a hole. */
    if (write_store(volume, node, POOL_STREAM_NEW, chunk.offset, &chunk) < 0)
        return sql_fail(volume->sql, "written bytes could not be recorded");
    return 0;
}

int write_flush_all(struct volume *volume)
{
    while (volume->tail_count)
        TRY(write_flush(volume, volume->tails[0]));
    return 0;
}

void write_drop_tail(struct volume *volume, struct node *node)
{
    if (!node->tail.length)
        return;
    AUTO_BUFFER struct buffer tail = take_tail(volume, node);
    pool_unreserve(volume->pool, POOL_STREAM_NEW, tail.length);
}

int write_get_flushed(struct volume *volume, uint64_t inode, struct node **node)
{
    TRY(node_get_file(volume, inode, node));
    return write_flush(volume, *node);
}

/* Does all that may fail before a write. Returns 1 if the bytes are to join the tail. */
static int prepare(struct volume *volume, const struct pool_chunk *chunk, struct node **found)
{
    TRY(space_admit(volume));
    TRY(node_get_file(volume, chunk->inode, found));
    struct node *node = *found;
    bool to_tail = chunk->length <= SMALL_WRITE_MAX && chunk->offset >= node->row.size;
    if (!to_tail || chunk->offset > node->row.size ||
        node->tail.length + chunk->length > TAIL_BYTES_MAX)
        TRY(write_flush(volume, node));
    if (to_tail && !node->tail.length && volume->tail_count == TAILS_MAX)
        TRY(write_flush(volume, volume->tails[0]));
    return to_tail;
}

static int write_chunk(struct volume *volume, const struct pool_chunk *chunk,
                       struct volume_hooks *hooks)
{
    TRY(space_reserve(volume, chunk->length));
    LOCKED(&volume->lock);
    *hooks = volume->hooks;
    struct node *node;
    int to_tail = prepare(volume, chunk, &node);
    if (to_tail < 0) {
        pool_unreserve(volume->pool, POOL_STREAM_NEW, chunk->length);
        return to_tail;
    }
    node_touch_contents(volume, node);
    journal_new_bytes(volume, node, chunk->length);
    node->row.size = MAX(node->row.size, chunk->offset + chunk->length);
    if (!to_tail)
        return write_store(volume, node, POOL_STREAM_NEW, chunk->offset, chunk);
    if (!node->tail.length)
        volume->tails[volume->tail_count++] = node;
    buffer_put(&node->tail, chunk->data, chunk->length);
    return 0;
}

ssize_t volume_write(struct volume *volume, uint64_t inode, uint64_t offset, const void *data,
                     size_t length)
{
    volume_count_activity(volume);
    if (offset > VOLUME_SIZE_MAX || length > VOLUME_SIZE_MAX - offset)
        return -EFBIG;
    struct volume_hooks hooks = {0};
    size_t done = 0;
    int result = 0;
    while (result == 0 && done < length) {
        struct pool_chunk chunk = {inode, offset + done, (const uint8_t *)data + done,
                                   MIN(length - done, POOL_CHUNK_MAX)};
        result = write_chunk(volume, &chunk, &hooks);
        if (result == 0)
            done += chunk.length;
    }
    if (done && hooks.observe)
        hooks.observe(hooks.observe_context, inode, VOLUME_USE_WRITE);
    return done ? (ssize_t)done : result;
}
