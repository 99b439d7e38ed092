/*
 * Cutting by content (FastCDC, with normalisation) and sketching for resemblance (Odess), both on
 * a Gear hash. Neither is part of the format: changing them costs only savings.
 */
#ifndef TIERFS_ARCHIVE_CHUNKER_H
#define TIERFS_ARCHIVE_CHUNKER_H

#include "backend/base/memory.h"

#define CHUNKER_MIN (16 * KIB)
#define CHUNKER_NORMAL (64 * KIB)
#define SKETCH_FEATURES 3

struct chunker {
    uint64_t gear[256];
};

void chunker_init(struct chunker *chunker);

/* The length of the first blob. Give it BLOB_BYTES_MAX bytes, or all that are left. */
size_t chunker_cut(const struct chunker *chunker, const uint8_t *data, size_t length);

/* Super-features: blobs that share one probably share most of their bytes. */
struct sketch {
    size_t count; /* 0 if the blob is too small or too uniform to tell */
    uint64_t features[SKETCH_FEATURES];
};

struct sketch chunker_sketch(const struct chunker *chunker, const uint8_t *data, size_t length);

#endif
