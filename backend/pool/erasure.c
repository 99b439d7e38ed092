#include "backend/pool/erasure.h"

#include <isa-l/erasure_code.h>
#include <string.h>

#include "backend/pool/map/info.h"

#define TABLE_BYTES 32 /* what ISA-L expands each coefficient to */

/* The matrix that gives the data shards from the sources. */
static uint8_t *invert_sources(uint32_t k, const uint8_t *code, const struct erasure_shard *sources)
{
    AUTO(free) uint8_t *chosen = memory_zeroed(k, k);
    bool identity = true;
    for (uint32_t i = 0; i < k; i++) {
        memcpy(chosen + i * k, code + sources[i].index * k, k);
        identity &= sources[i].index == i;
    }
    if (identity)
        return TAKE(chosen);
    uint8_t *inverse = memory_zeroed(k, k);
    REQUIRE(gf_invert_matrix(chosen, inverse, (int)k) == 0);
    return inverse;
}

void erasure_solve(uint32_t k, uint32_t n, const struct erasure_shard *sources,
                   const struct erasure_shard *targets, size_t target_count, size_t length)
{
    REQUIRE(k >= 1 && k <= n && n <= STRIPE_SHARDS_MAX && target_count <= n);
    if (k == 1 || target_count == 0) {
        for (size_t i = 0; i < target_count; i++)
            memcpy(targets[i].data, sources[0].data, length);
        return;
    }
    AUTO(free) uint8_t *code = memory_zeroed(n, k);
    gf_gen_cauchy1_matrix(code, (int)n, (int)k);
    AUTO(free) uint8_t *inverse = invert_sources(k, code, sources);

    AUTO(free) uint8_t *factors = memory_zeroed(target_count, k);
    uint8_t *inputs[STRIPE_SHARDS_MAX];
    uint8_t *outputs[STRIPE_SHARDS_MAX];
    for (uint32_t i = 0; i < k; i++)
        inputs[i] = sources[i].data;
    for (size_t target = 0; target < target_count; target++) {
        const uint8_t *coefficients = code + targets[target].index * k;
        outputs[target] = targets[target].data;
        for (uint32_t data = 0; data < k; data++)
            for (uint32_t source = 0; coefficients[data] && source < k; source++)
                factors[target * k + source] ^=
                    gf_mul(coefficients[data], inverse[data * k + source]);
    }
    AUTO(free) uint8_t *tables = memory_resize(NULL, target_count * k, TABLE_BYTES);
    ec_init_tables((int)k, (int)target_count, factors, tables);
    ec_encode_data((int)length, (int)k, (int)target_count, tables, inputs, outputs);
}
