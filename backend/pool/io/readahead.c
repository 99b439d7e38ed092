#include "backend/pool/io/readahead.h"

#include "backend/pool/io/block.h"

#define CACHE_BYTES (48 * MIB)
#define WINDOWS_MAX 256

struct window {
    uint64_t serial;
    uint64_t first_block;
    size_t blocks;
    uint64_t last_use;
    bool entered; /* the windows after it have been asked for */
    struct io_buffer *buffer;
    struct drive_io *io;
};

struct readahead {
    struct buffer_pool *buffers;
    struct mutex lock;
    struct window windows[WINDOWS_MAX];
    size_t count;
    uint64_t bytes;
    uint64_t uses;
};

struct readahead *readahead_new(struct buffer_pool *buffers)
{
    struct readahead *cache = NEW(struct readahead);
    cache->buffers = buffers;
    mutex_init(&cache->lock, RANK_READAHEAD);
    return cache;
}

static void evict(struct readahead *cache, struct window *window)
{
    drive_io_release(window->io);
    io_buffer_release(window->buffer);
    cache->bytes -= window->blocks * BLOCK_BYTES;
    *window = cache->windows[--cache->count];
}

void readahead_free(struct readahead *cache)
{
    while (cache->count)
        evict(cache, &cache->windows[0]);
    mutex_destroy(&cache->lock);
    free(cache);
}

static void make_room(struct readahead *cache, uint64_t bytes)
{
    while (cache->count == WINDOWS_MAX || cache->bytes + bytes > CACHE_BYTES) {
        struct window *oldest = &cache->windows[0];
        for (size_t i = 1; i < cache->count; i++)
            if (cache->windows[i].last_use < oldest->last_use)
                oldest = &cache->windows[i];
        evict(cache, oldest);
    }
}

/* The pointer lasts until the next call. */
static struct window *window_for(struct readahead *cache, const struct readahead_source *source,
                                 uint64_t block, size_t count)
{
    ASSERT_LOCKED(&cache->lock);
    for (size_t i = 0; i < cache->count; i++) {
        struct window *window = &cache->windows[i];
        if (window->serial == source->serial && window->first_block <= block &&
            block + count <= window->first_block + window->blocks) {
            window->last_use = ++cache->uses;
            return window;
        }
    }
    uint64_t first_block = block - block % source->window_blocks;
    size_t blocks = MIN(source->window_blocks, source->blocks - first_block);
    make_room(cache, blocks * BLOCK_BYTES);
    cache->bytes += blocks * BLOCK_BYTES;
    struct io_buffer *buffer = buffer_pool_take(cache->buffers, blocks * BLOCK_BYTES);
    struct drive_request request = {.kind = DRIVE_READ,
                                    .file = source->file,
                                    .offset = first_block * BLOCK_BYTES,
                                    .length = blocks * BLOCK_BYTES,
                                    .buffer = buffer,
                                    .data = buffer->data};
    cache->windows[cache->count] = (struct window){.serial = source->serial,
                                                   .first_block = first_block,
                                                   .blocks = blocks,
                                                   .last_use = ++cache->uses,
                                                   .buffer = buffer,
                                                   .io = drive_submit(source->drive, request)};
    return &cache->windows[cache->count++];
}

struct drive_io *readahead_read(struct readahead *cache, const struct readahead_source *source,
                                uint64_t block, size_t count, struct io_buffer **buffer,
                                uint8_t **data)
{
    REQUIRE(block + count <= source->blocks &&
            block % source->window_blocks + count <= source->window_blocks);
    LOCKED(&cache->lock);
    struct window *window = window_for(cache, source, block, count);
    struct drive_io *io = drive_io_retain(window->io);
    *buffer = io_buffer_retain(window->buffer);
    *data = window->buffer->data + (block - window->first_block) * BLOCK_BYTES;
    if (window->entered)
        return io;
    window->entered = true;
    uint64_t next = block - block % source->window_blocks + source->window_blocks;
    for (unsigned i = 0; i < source->windows_ahead && next < source->blocks; i++) {
        window_for(cache, source, next, 1);
        next += source->window_blocks;
    }
    return io;
}

void readahead_drop(struct readahead *cache, uint64_t serial)
{
    LOCKED(&cache->lock);
    for (size_t i = cache->count; i-- > 0;)
        if (cache->windows[i].serial == serial)
            evict(cache, &cache->windows[i]);
}
