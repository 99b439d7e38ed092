/* Small things to do with unsigned numbers. */
#ifndef TIERFS_BASE_NUMBERS_H
#define TIERFS_BASE_NUMBERS_H

#include "backend/base/memory.h"

/* What is left of `amount`, which is 0 if more is taken than there is. */
static inline uint64_t amount_less(uint64_t amount, uint64_t taken)
{
    return amount > taken ? amount - taken : 0;
}

/* -1, 0 or 1, as qsort() wants. */
static inline int number_order(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}

static inline bool ids_hold(const uint32_t *ids, size_t count, uint32_t id)
{
    for (size_t i = 0; i < count; i++)
        if (ids[i] == id)
            return true;
    return false;
}

#endif
