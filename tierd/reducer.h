/*
 * Turns a file's bytes into blobs, each in the cheapest form: a blob that the backup has, a delta
 * against the previous version or a similar blob, or whole, compressed beside a similar one.
 */
#ifndef TIERFS_TIERD_REDUCER_H
#define TIERFS_TIERD_REDUCER_H

#include "backend/archive/packer.h"
#include "tierd/index_cache.h"
#include "tierd/intake.h"

struct reducer;

struct reducer_options {
    struct catalog *head;
    struct index_cache *cache;
    struct source *source;
    struct packer *packer;
    struct commit *commit; /* its next_blob and savings are kept up to date */
    bool hot_is_raw;
};

struct reducer *reducer_new(const struct reducer_options *options);
void reducer_free(struct reducer *reducer);
DEFINE_AUTO(reducer_free)

void reducer_begin_file(struct reducer *reducer, const struct intake_file *file);

/*
 * Stores the first blob of `data`, which lies at `offset` in the file, and describes it in `piece`.
 * Give it BLOB_BYTES_MAX bytes or more, or all that are left of the range.
 */
int reducer_take(struct reducer *reducer, uint64_t offset, const uint8_t *data, size_t available,
                 struct catalog_piece *piece, struct error *error);

/* Waits for the uploads, and completes the commit's savings and numbers. */
int reducer_finish(struct reducer *reducer, struct error *error);

#endif
