#include "backend/volume/write_buffer.h"

#include "backend/volume/extents.h"

void write_buffer_put(struct volume *volume, struct node *node, const void *data, size_t length)
{
    ASSERT_LOCKED(&volume->lock);
    if (!node->buffer.length) {
        REQUIRE(volume->buffered_count < WRITE_BUFFERS_MAX);
        volume->buffered[volume->buffered_count++] = node;
    }
    buffer_put(&node->buffer, data, length);
}

static struct buffer take_buffer(struct volume *volume, struct node *node)
{
    size_t index = 0;
    while (index < volume->buffered_count && volume->buffered[index] != node)
        index++;
    REQUIRE(index < volume->buffered_count);
    for (volume->buffered_count--; index < volume->buffered_count; index++)
        volume->buffered[index] = volume->buffered[index + 1];
    struct buffer buffer = node->buffer;
    node->buffer = (struct buffer){0};
    return buffer;
}

int write_buffer_flush(struct volume *volume, struct node *node)
{
    ASSERT_LOCKED(&volume->lock);
    if (!node->buffer.length)
        return 0;
    AUTO_BUFFER struct buffer buffer = take_buffer(volume, node);
    struct pool_chunk chunk = {node->row.id, node->row.size - buffer.length, buffer.data,
                               buffer.length};
    /* The writer has been told that these bytes are in the file, so they must not become a hole. */
    if (extents_append(volume, node, POOL_STREAM_NEW, chunk.offset, &chunk) < 0)
        return sql_fail(volume->sql, "written bytes could not be recorded");
    return 0;
}

int write_buffer_flush_all(struct volume *volume)
{
    ASSERT_LOCKED(&volume->lock);
    while (volume->buffered_count)
        TRY(write_buffer_flush(volume, volume->buffered[0]));
    return 0;
}

void write_buffer_drop(struct volume *volume, struct node *node)
{
    ASSERT_LOCKED(&volume->lock);
    if (!node->buffer.length)
        return;
    AUTO_BUFFER struct buffer buffer = take_buffer(volume, node);
    pool_unreserve(volume->pool, POOL_STREAM_NEW, buffer.length);
}

int write_buffer_get_flushed(struct volume *volume, uint64_t inode, struct node **node)
{
    ASSERT_LOCKED(&volume->lock);
    TRY(node_get_file(volume, inode, node));
    return write_buffer_flush(volume, *node);
}
