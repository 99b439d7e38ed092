/* Reading files. The extents are looked up under the lock, and their bytes read without it. */
#include <unistd.h>

#include "backend/volume/committer.h"
#include "backend/volume/extents.h"
#include "backend/volume/rescue.h"
#include "backend/volume/view.h"
#include "backend/volume/write_buffer.h"

/* Each try after the first means that the bytes moved again within one read. */
#define TRIES_MAX 16

struct reading {
    uint64_t inode;
    uint64_t offset; /* these two advance */
    uint8_t *data;
    uint64_t end; /* falls to the end of the file */
    bool may_fetch;
    struct volume_hooks hooks;
};

static int look(struct volume *volume, struct reading *reading, struct extents_step *step)
{
    LOCKED(&volume->lock);
    reading->hooks = volume->hooks;
    struct node *node;
    TRY(node_get_file(volume, reading->inode, &node));
    reading->end = MAX(reading->offset, MIN(reading->end, node->row.size));
    if (reading->end > node->row.size - node->buffer.length)
        TRY(write_buffer_flush(volume, node));
    return extents_find(volume, reading->inode, reading->offset, reading->end, step);
}

static void advance(struct reading *reading, uint64_t length)
{
    reading->offset += length;
    reading->data += length;
}

static void read_hole(struct reading *reading, uint64_t end)
{
    memset(reading->data, 0, end - reading->offset);
    advance(reading, end - reading->offset);
}

static int read_step(struct volume *volume, struct reading *reading,
                     const struct extents_step *step)
{
    for (int i = 0; i < step->count; i++) {
        const struct extent *extent = &step->extents[i];
        read_hole(reading, extent->offset);
        while (reading->offset < extent_end(extent)) {
            struct extent piece =
                extent_between(extent, reading->offset, reading->offset + POOL_CHUNK_MAX);
            struct pool_address address = {piece.segment, piece.position};
            if (reading->may_fetch)
                TRY(rescue_read(volume, &piece, reading->data));
            else
                TRY(pool_read(volume->pool, address, reading->data, piece.length));
            advance(reading, piece.length);
        }
    }
    read_hole(reading, step->end);
    return 0;
}

static ssize_t read_file(struct volume *volume, struct reading *reading, size_t length)
{
    uint64_t start = reading->offset;
    reading->end = start + MIN(length, UINT64_MAX - start);
    int tries = 0;
    while (reading->offset < reading->end) {
        struct extents_step step;
        TRY(look(volume, reading, &step));
        uint64_t before = reading->offset;
        int result = read_step(volume, reading, &step);
        tries = reading->offset == before ? tries + 1 : 0;
        if (result < 0 && (result != -ESTALE || tries == TRIES_MAX))
            return -EIO;
    }
    return reading->offset - start;
}

ssize_t volume_read(struct volume *volume, uint64_t inode, uint64_t offset, void *data,
                    size_t length)
{
    volume_count_activity(volume);
    struct reading reading = {.inode = inode, .offset = offset, .data = data, .may_fetch = true};
    ssize_t result = read_file(volume, &reading, length);
    if (result > 0 && reading.hooks.observe)
        reading.hooks.observe(reading.hooks.observe_context, inode, VOLUME_USE_READ);
    return result;
}

ssize_t view_read_file(struct volume *volume, uint64_t inode, uint64_t offset, void *data,
                       size_t length)
{
    struct reading reading = {.inode = inode, .offset = offset, .data = data};
    return read_file(volume, &reading, length);
}

void volume_visit(struct volume *volume, uint64_t inode)
{
    mutex_lock(&volume->lock);
    struct volume_hooks hooks = volume->hooks;
    mutex_unlock(&volume->lock);
    if (hooks.observe)
        hooks.observe(hooks.observe_context, inode, VOLUME_USE_VISIT);
}

/*
 * Both go by the machine's pages, which may be larger than ours. The kernel caches a page whole, so
 * a store into a mapping can fill the empty part of one that has any data, without our knowing.
 */
static int64_t seek_data(struct volume *volume, uint64_t inode, uint64_t offset)
{
    uint64_t page_bytes = getpagesize();
    struct extent next;
    int count =
        extent_table_range(volume->sql, inode, offset - offset % page_bytes, UINT64_MAX, &next, 1);
    TRY(count);
    return count ? (int64_t)MAX(offset, next.offset - next.offset % page_bytes) : -ENXIO;
}

/* Unlocks. */
static int64_t seek_hole(struct volume *volume, uint64_t inode, uint64_t offset)
{
    ASSERT_LOCKED(&volume->lock);
    uint64_t page_bytes = getpagesize();
    uint64_t page = offset - offset % page_bytes;
    for (;;) {
        struct node *node;
        TRY(write_buffer_get_flushed(volume, inode, &node));
        struct extents_step step;
        TRY(extents_find(volume, inode, page, UINT64_MAX, &step));
        int joined = 0;
        for (; joined < step.count && step.extents[joined].offset < page + page_bytes; joined++)
            page = roundup(extent_end(&step.extents[joined]), page_bytes);
        if (joined < STEP_ROWS)
            return MAX(offset, MIN(page, node->row.size));
        transaction_yield(volume);
    }
}

int64_t volume_seek(struct volume *volume, uint64_t inode, uint64_t offset, int whence)
{
    volume_count_activity(volume);
    if (whence != SEEK_DATA && whence != SEEK_HOLE)
        return -EINVAL;
    LOCKED(&volume->lock);
    struct node *node;
    TRY(node_get_file(volume, inode, &node));
    if (offset >= node->row.size)
        return -ENXIO;
    if (node->row.allocated + node->buffer.length == node->row.size)
        return whence == SEEK_DATA ? offset : node->row.size;
    TRY(write_buffer_flush(volume, node));
    return whence == SEEK_DATA ? seek_data(volume, inode, offset)
                               : seek_hole(volume, inode, offset);
}
