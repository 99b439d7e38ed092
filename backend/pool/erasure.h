/* Reed-Solomon over GF(2^8) with ISA-L's Cauchy matrix. With k = 1 every shard is a plain copy. */
#ifndef TIERFS_POOL_ERASURE_H
#define TIERFS_POOL_ERASURE_H

#include "backend/base/memory.h"

struct erasure_shard {
    uint32_t index; /* below k for data, from k on for parity */
    uint8_t *data;
};

/* Computes `length` bytes of each target from k distinct sources. Encoding is one case of this. */
void erasure_solve(uint32_t k, uint32_t n, const struct erasure_shard *sources,
                   const struct erasure_shard *targets, size_t target_count, size_t length);

#endif
