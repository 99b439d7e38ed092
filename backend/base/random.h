/* Randomness: the kernel's, and a seeded generator for simulations and tests. */
#ifndef TIERFS_BASE_RANDOM_H
#define TIERFS_BASE_RANDOM_H

#include <stddef.h>
#include <stdint.h>

/* Fit for keys. */
void random_bytes(void *bytes, size_t length);
uint64_t random_u64(void);

/* SplitMix64. `state` starts as the seed; the same seed gives the same numbers everywhere. */
uint64_t random_next(uint64_t *state);
/* In [0, bound). */
uint64_t random_below(uint64_t *state, uint64_t bound);
/* In [0, 1). */
double random_unit(uint64_t *state);

#endif
