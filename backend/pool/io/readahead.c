#include "backend/pool/io/readahead.h"

#include "backend/pool/io/block.h"

#define CACHE_BYTES (48 * MIB)
#define WINDOWS_MAX 256

struct window {
    uint64_t serial;
    uint64_t first_row;
    size_t rows;
    uint64_t last_use;
    bool entered; /* the windows after it have been asked for */
    struct io_buffer *buffer;
    struct job *job;
};

struct readahead {
    struct buffer_pool *stock;
    struct mutex lock;
    struct window windows[WINDOWS_MAX];
    size_t count;
    uint64_t bytes;
    uint64_t uses;
};

struct readahead *readahead_new(struct buffer_pool *stock)
{
    struct readahead *cache = NEW(struct readahead);
    cache->stock = stock;
    mutex_init(&cache->lock, RANK_READAHEAD);
    return cache;
}

static void evict(struct readahead *cache, struct window *window)
{
    drive_io_release(window->job);
    io_buffer_release(window->buffer);
    cache->bytes -= window->rows * BLOCK_BYTES;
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
                                 uint64_t row, size_t count)
{
    for (size_t i = 0; i < cache->count; i++) {
        struct window *window = &cache->windows[i];
        if (window->serial == source->serial && window->first_row <= row &&
            row + count <= window->first_row + window->rows) {
            window->last_use = ++cache->uses;
            return window;
        }
    }
    uint64_t first_row = row - row % source->window_rows;
    size_t rows = MIN(source->window_rows, source->rows - first_row);
    make_room(cache, rows * BLOCK_BYTES);
    cache->bytes += rows * BLOCK_BYTES;
    struct io_buffer *buffer = buffer_pool_take(cache->stock, rows * BLOCK_BYTES);
    struct drive_request order = {.kind = DRIVE_READ,
                                  .file = source->file,
                                  .offset = first_row * BLOCK_BYTES,
                                  .length = rows * BLOCK_BYTES,
                                  .buffer = buffer,
                                  .data = buffer->data};
    cache->windows[cache->count] = (struct window){.serial = source->serial,
                                                   .first_row = first_row,
                                                   .rows = rows,
                                                   .last_use = ++cache->uses,
                                                   .buffer = buffer,
                                                   .job = drive_submit(source->drive, order)};
    return &cache->windows[cache->count++];
}

struct job *readahead_read(struct readahead *cache, const struct readahead_source *source,
                           uint64_t row, size_t count, struct io_buffer **buffer, uint8_t **data)
{
    REQUIRE(row + count <= source->rows &&
            row % source->window_rows + count <= source->window_rows);
    LOCKED(&cache->lock);
    struct window *window = window_for(cache, source, row, count);
    struct job *job = drive_io_retain(window->job);
    *buffer = io_buffer_retain(window->buffer);
    *data = window->buffer->data + (row - window->first_row) * BLOCK_BYTES;
    if (window->entered)
        return job;
    window->entered = true;
    uint64_t next = row - row % source->window_rows + source->window_rows;
    for (unsigned i = 0; i < source->windows_ahead && next < source->rows; i++) {
        window_for(cache, source, next, 1);
        next += source->window_rows;
    }
    return job;
}

void readahead_drop(struct readahead *cache, uint64_t serial)
{
    LOCKED(&cache->lock);
    for (size_t i = cache->count; i-- > 0;)
        if (cache->windows[i].serial == serial)
            evict(cache, &cache->windows[i]);
}
