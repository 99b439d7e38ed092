#include "backend/pool/io/buffer_pool.h"

#include <string.h>
#include <sys/mman.h>

#include "backend/base/thread.h"

#define ALIGNMENT 4096
#define HUGE_PAGE_BYTES (2 * MIB)
#define UNIT_BYTES BUFFER_POOL_BYTES_MIN
/* Enough for the readahead and the writes in flight. Only what gets used takes memory. */
#define UNITS (80 * MIB / UNIT_BYTES)
#define MAPPED_BYTES (UNITS * UNIT_BYTES + HUGE_PAGE_BYTES)

struct buffer_pool {
    atomic_uint references;
    uint8_t *mapping; /* NULL if there is none to be had */
    uint8_t *start;
    struct mutex lock;
    bool taken[UNITS];
};

static uint8_t *align(uint8_t *address, size_t alignment)
{
    return address + (-(uintptr_t)address % alignment);
}

struct buffer_pool *buffer_pool_new(void)
{
    struct buffer_pool *pool = NEW(struct buffer_pool);
    pool->references = 1;
    mutex_init(&pool->lock, RANK_BUFFER_POOL);
    void *mapping = mmap(NULL, MAPPED_BYTES, PROT_READ | PROT_WRITE,
                         MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (mapping == MAP_FAILED)
        return pool;
    pool->mapping = mapping;
    pool->start = align(mapping, HUGE_PAGE_BYTES);
    /* A kernel that has no huge pages gives ordinary ones. */
    (void)madvise(pool->start, UNITS * UNIT_BYTES, MADV_HUGEPAGE);
    return pool;
}

void buffer_pool_release(struct buffer_pool *pool)
{
    if (--pool->references > 0)
        return;
    REQUIRE(!pool->mapping || munmap(pool->mapping, MAPPED_BYTES) == 0);
    mutex_destroy(&pool->lock);
    free(pool);
}

/* The lowest run that is free, so that few pages are ever touched. NULL if there is none. */
static uint8_t *take_units(struct buffer_pool *pool, size_t units)
{
    LOCKED(&pool->lock);
    size_t run = 0;
    for (size_t i = 0; i < UNITS; i++) {
        run = pool->taken[i] ? 0 : run + 1;
        if (run == units) {
            memset(pool->taken + i + 1 - units, true, units);
            return pool->start + (i + 1 - units) * UNIT_BYTES;
        }
    }
    return NULL;
}

static void return_units(struct buffer_pool *pool, const uint8_t *data, size_t units)
{
    LOCKED(&pool->lock);
    memset(pool->taken + (data - pool->start) / UNIT_BYTES, false, units);
}

/*
 * Aligned by hand. Before glibc 2.38, posix_memalign() cannot reuse a block that it gave out for
 * the same size, so a stream of buffers grows the heap to many times what is in use.
 */
struct io_buffer *io_buffer_new(size_t size)
{
    struct io_buffer *buffer = memory_resize(NULL, sizeof *buffer + ALIGNMENT + size, 1);
    *buffer =
        (struct io_buffer){.references = 1, .data = align((uint8_t *)(buffer + 1), ALIGNMENT)};
    return buffer;
}

struct io_buffer *buffer_pool_take(struct buffer_pool *pool, size_t size)
{
    size_t units = howmany(size, UNIT_BYTES);
    uint8_t *data = pool->mapping && size >= BUFFER_POOL_BYTES_MIN ? take_units(pool, units) : NULL;
    if (!data)
        return io_buffer_new(size);
    pool->references++;
    struct io_buffer *buffer = NEW(struct io_buffer);
    *buffer = (struct io_buffer){.references = 1, .data = data, .pool = pool, .units = units};
    return buffer;
}

struct io_buffer *io_buffer_retain(struct io_buffer *buffer)
{
    buffer->references++;
    return buffer;
}

void io_buffer_release(struct io_buffer *buffer)
{
    if (!buffer || --buffer->references > 0)
        return;
    if (buffer->pool) {
        return_units(buffer->pool, buffer->data, buffer->units);
        buffer_pool_release(buffer->pool);
    }
    free(buffer);
}
