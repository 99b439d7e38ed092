#include "backend/archive/chunker.h"

#include "backend/archive/blob.h"
#include "backend/base/random.h"

/* A cut is 16 times likelier past the normal length than before it. */
#define STRICT_BITS 18
#define LOOSE_BITS 14

#define SAMPLE_BITS 6
#define SAMPLES_MIN 8
#define MINIMA_PER_FEATURE 2
#define MINIMA (SKETCH_FEATURES * MINIMA_PER_FEATURE)

void chunker_init(struct chunker *chunker)
{
    uint64_t state = 0x7469657266730001;
    for (size_t i = 0; i < COUNT_OF(chunker->gear); i++)
        chunker->gear[i] = random_next(&state);
}

size_t chunker_cut(const struct chunker *chunker, const uint8_t *data, size_t length)
{
    size_t end = MIN(length, BLOB_BYTES_MAX);
    size_t at = CHUNKER_MIN;
    uint64_t hash = 0;

    for (size_t normal = MIN(end, CHUNKER_NORMAL); at < normal; at++) {
        hash = (hash << 1) + chunker->gear[data[at]];
        if (hash < UINT64_MAX >> STRICT_BITS)
            return at + 1;
    }
    for (; at < end; at++) {
        hash = (hash << 1) + chunker->gear[data[at]];
        if (hash < UINT64_MAX >> LOOSE_BITS)
            return at + 1;
    }
    return end;
}

struct sketch chunker_sketch(const struct chunker *chunker, const uint8_t *data, size_t length)
{
    struct sketch sketch = {0};
    uint64_t minima[MINIMA];
    uint64_t hash = 0;
    size_t samples = 0;

    for (size_t i = 0; i < MINIMA; i++)
        minima[i] = UINT64_MAX;
    /* Sampling more thinly in a large blob keeps its branches predictable. */
    uint64_t threshold = UINT64_MAX >> (length < CHUNKER_MIN ? SAMPLE_BITS : SAMPLE_BITS + 2);
    for (size_t at = 0; at < length; at++) {
        hash = (hash << 2) + chunker->gear[data[at]]; /* of the last 32 bytes */
        if (hash >= threshold)
            continue;
        samples++;
        for (size_t i = 0; i < MINIMA; i++)
            minima[i] = MIN(minima[i], hash * (chunker->gear[i] | 1));
    }
    for (; samples >= SAMPLES_MIN && sketch.count < SKETCH_FEATURES; sketch.count++) {
        uint64_t feature = sketch.count;
        for (size_t i = 0; i < MINIMA_PER_FEATURE; i++)
            feature =
                random_next(&(uint64_t){feature ^ minima[sketch.count * MINIMA_PER_FEATURE + i]});
        sketch.features[sketch.count] = feature;
    }
    return sketch;
}
