/*
 * write(2). For each chunk of up to 1 MiB: reserve its space without the lock, which is where a
 * writer waits for the disks and where ENOSPC comes from; then, under the lock, copy it into the
 * file's write buffer or into a segment. The next commit makes it durable.
 */
#include "backend/volume/change_log.h"
#include "backend/volume/extents.h"
#include "backend/volume/space.h"
#include "backend/volume/write_buffer.h"

/* Larger writes make extents worth having, and are not copied twice. */
#define SMALL_WRITE_MAX (128 * KIB)
#define BUFFER_BYTES_MAX (512 * KIB)

/* Does all that may fail before a write, and says whether its bytes are to be buffered. */
static int make_way(struct volume *volume, const struct pool_chunk *chunk, struct node **found,
                    bool *buffered)
{
    TRY(space_admit(volume));
    TRY(node_get_file(volume, chunk->inode, found));
    struct node *node = *found;
    *buffered = chunk->length <= SMALL_WRITE_MAX && chunk->offset >= node->row.size;
    if (!*buffered || chunk->offset > node->row.size ||
        node->buffer.length + chunk->length > BUFFER_BYTES_MAX)
        TRY(write_buffer_flush(volume, node));
    if (*buffered && !node->buffer.length && volume->buffered_count == WRITE_BUFFERS_MAX)
        TRY(write_buffer_flush(volume, volume->buffered[0]));
    return 0;
}

static int write_chunk(struct volume *volume, const struct pool_chunk *chunk,
                       struct volume_hooks *hooks)
{
    TRY(space_reserve(volume, chunk->length));
    LOCKED(&volume->lock);
    *hooks = volume->hooks;
    struct node *node;
    bool buffered;
    int result = make_way(volume, chunk, &node, &buffered);
    if (result < 0) {
        pool_unreserve(volume->pool, POOL_STREAM_NEW, chunk->length);
        return result;
    }
    node_touch_contents(volume, node);
    change_log_new_bytes(volume, node, chunk->length);
    node->row.size = MAX(node->row.size, chunk->offset + chunk->length);
    if (!buffered)
        return extents_append(volume, node, POOL_STREAM_NEW, chunk->offset, chunk);
    write_buffer_put(volume, node, chunk->data, chunk->length);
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
