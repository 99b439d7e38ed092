#include "backend/base/memory.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

#include "backend/base/log.h"

static void *present(void *block)
{
    if (!block) {
        log_error("out of memory");
        abort();
    }
    return block;
}

void *memory_zeroed(size_t count, size_t size)
{
    return present(calloc(MAX(count, 1), MAX(size, 1)));
}

void *memory_resize(void *block, size_t count, size_t size)
{
    return present(reallocarray(block, MAX(count, 1), MAX(size, 1)));
}

void *memory_aligned(size_t size)
{
    void *block = NULL;
    return present(posix_memalign(&block, 4096, MAX(size, 1)) == 0 ? block : NULL);
}

void *memory_map(size_t size)
{
    void *block = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return present(block == MAP_FAILED ? NULL : block);
}

void memory_unmap(void *block, size_t size)
{
    REQUIRE(munmap(block, size) == 0);
}

void *memory_copy(const void *block, size_t size)
{
    void *copy = memory_resize(NULL, size, 1);
    return size ? memcpy(copy, block, size) : copy;
}

char *memory_string(const char *text)
{
    return present(strdup(text));
}

char *memory_format(const char *format, ...)
{
    char *text = NULL;
    va_list arguments;
    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    return present(length < 0 ? NULL : text);
}

void *memory_grow(void *array, size_t count, size_t size)
{
    bool full = (count & (count - 1)) == 0;
    return full ? memory_resize(array, MAX(count * 2, 1), size) : array;
}
