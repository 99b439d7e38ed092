/* Runs: sorted rows, stored once, and read from a local copy. */
#ifndef TIERFS_ARCHIVE_RUN_H
#define TIERFS_ARCHIVE_RUN_H

#include "backend/archive/block.h"
#include "backend/archive/cache.h"
#include "backend/archive/commit.h"

#define RUN_PREFIX "catalog/"
#define RUN_MAGIC "TFSR"
#define RUN_PART_BYTES (16 * MIB)
/* In the archive's directory, a run's copy has this name and then its id. */
#define RUN_FILE_PREFIX "catalog-"

struct run;

struct archive_key run_key(uint64_t id, uint32_t part);
/* False if `key` is not that of a run's part. */
bool run_parse_key(const char *key, uint64_t *id, uint32_t *part);

/* Shares the run if it is open; else authenticates the local copy, or downloads one. Only a
 * download of several parts reports to `progress`, which may be NULL. */
int run_open(struct archive *archive, const struct commit_run *description,
             const struct progress *progress, struct run **run, struct error *error);
/*
 * Downloads what is intact of a damaged run. A cursor gives -EBADMSG where rows may be missing, and
 * so does this if nothing is left.
 */
int run_salvage(struct archive *archive, const struct commit_run *description, struct run **run,
                struct error *error);
/* The first row, past `after`, that follows a gap in a salvaged run. Its key is NULL if none does.
 */
struct row run_after_gap(const struct run *run, const struct row *after);
void run_close(struct run *run);
DEFINE_AUTO(run_close)
const struct commit_run *run_description(const struct run *run);

/* A run that exists only locally, until it is uploaded. Its parts are appended in order. */
int run_create(struct archive *archive, uint64_t id, struct run **run, struct error *error);
/* Takes the bytes of a part's object, and spoils them. */
int run_append(struct run *run, struct buffer *part, struct error *error);
/* Lets run_open() find it. */
int run_keep(struct run *run, uint64_t rows, struct error *error);

/* Appends the bytes of a part's object, from the local copy. */
int run_read_part(struct run *run, uint32_t part, struct buffer *object, struct error *error);
/* 1 if the store has these bytes as that part; 0 if it has others, or none that it can read. */
int run_compare_part(struct run *run, uint32_t part, const struct buffer *object,
                     struct error *error);
int run_upload(struct run *run, struct error *error);

/* Removes the local copies of runs that are not open, unless `wanted` says otherwise. */
void run_sweep(struct archive *archive, bool (*wanted)(void *context, uint64_t id), void *context);
/* Removes the local copy of a run that will never be needed, once it is closed. */
void run_discard(struct run *run);

/* A place in a run. `row` is valid until the cursor moves; its key is NULL at the end. */
struct run_cursor {
    struct row row;
    struct run *run;
    struct cache_item *block;
    size_t block_index;
    size_t row_index;
};

/* Goes to the first row that is not below `wanted`. Release the cursor even after a failure. */
int run_seek(struct run_cursor *cursor, struct run *run, const struct row *wanted,
             struct error *error);
int run_next(struct run_cursor *cursor, struct error *error);
void run_cursor_release(struct run_cursor *cursor);
#define AUTO_RUN_CURSOR __attribute__((cleanup(run_cursor_release)))

#endif
