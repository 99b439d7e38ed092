/*
 * Allocation, and the one cleanup idiom: a variable declared AUTO(f) is passed to f when it goes
 * out of scope, unless it is NULL.
 *
 * Allocation never returns NULL: without memory the process stops, which every stored format
 * survives. So bound any size that comes from input before allocating it.
 */
#ifndef TIERFS_BASE_MEMORY_H
#define TIERFS_BASE_MEMORY_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/param.h> /* MIN and MAX */

#include "backend/base/error.h"

#define KIB ((uint64_t)1 << 10)
#define MIB ((uint64_t)1 << 20)
#define GIB ((uint64_t)1 << 30)
#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

#define NEVER_NULL __attribute__((returns_nonnull, warn_unused_result))

NEVER_NULL void *memory_zeroed(size_t count, size_t size);
NEVER_NULL void *memory_resize(void *block, size_t count, size_t size);
/* Not cleared, and aligned for direct I/O. */
NEVER_NULL void *memory_aligned(size_t size);
/* Whole pages, which memory_unmap() gives back to the system at once, as free() may not. */
NEVER_NULL void *memory_map(size_t size);
void memory_unmap(void *block, size_t size);
NEVER_NULL void *memory_copy(const void *block, size_t size);
NEVER_NULL char *memory_string(const char *text);
NEVER_NULL char *memory_format(const char *format, ...) PRINTF_LIKE(1);

#define NEW(type) ((type *)memory_zeroed(1, sizeof(type)))
#define NEW_ARRAY(type, count) ((type *)memory_zeroed(count, sizeof(type)))

/* Appends to an array that starts as NULL with a count of 0, and only ever grows this way. */
#define APPEND(array, count, ...)                                                                  \
    do {                                                                                           \
        (array) = memory_grow(array, count, sizeof(__typeof__(*(array))));                         \
        (array)[count] = __VA_ARGS__;                                                              \
        (count)++;                                                                                 \
    } while (0)
NEVER_NULL void *memory_grow(void *array, size_t count, size_t size);

/* Lets `function`, which takes one pointer, be named in AUTO(). */
#define DEFINE_AUTO(function)                                                                      \
    __attribute__((unused)) static inline void auto_##function(void *variable)                     \
    {                                                                                              \
        void *value;                                                                               \
        __builtin_memcpy(&value, variable, sizeof value);                                          \
        if (value)                                                                                 \
            function(value);                                                                       \
    }
#define AUTO(function) __attribute__((cleanup(auto_##function)))

/* Moves a pointer out of an AUTO variable. */
#define TAKE(variable)                                                                             \
    ({                                                                                             \
        __typeof__(variable) taken_ = (variable);                                                  \
        (variable) = NULL;                                                                         \
        taken_;                                                                                    \
    })

DEFINE_AUTO(free)

#endif
