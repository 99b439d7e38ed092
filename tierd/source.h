/* The extents of a view, and the bytes that the pool has for them. */
#ifndef TIERFS_TIERD_SOURCE_H
#define TIERFS_TIERD_SOURCE_H

#include "backend/archive/catalog.h"
#include "backend/volume/view_record.h"
#include "tierd/database.h"
#include "tierd/rpc.h"

struct source;

/* Keeps its table in `sql`. */
int source_open(struct sql *sql, struct wire_client *rpc, struct source **source,
                struct error *error);
void source_close(struct source *source);
DEFINE_AUTO(source_close)

int source_add(struct source *source, uint64_t inode, const struct view_extent *extent, bool old,
               struct error *error);

/* The first of the file's present extents that ends after `offset`. Returns 1, or 0 if none. */
int source_extent_after(struct source *source, uint64_t inode, uint64_t offset,
                        struct view_extent *extent, struct error *error);

/*
 * Appends an extent, or part of one. Fresh ones are read ahead, many at a time, so ask in the order
 * of inodes and offsets. -EIO if the pool has lost the bytes.
 */
int source_read(struct source *source, uint64_t inode, const struct view_extent *extent,
                struct buffer *data, struct error *error);

/* Sets `data` to the bytes that `view` has there, for a file that is not in it. Returns 1 or 0. */
int source_reread(struct source *source, uint64_t view, const struct catalog_piece *piece,
                  struct buffer *data, struct error *error);

enum source_age {
    SOURCE_EARLIER_VIEW,
    SOURCE_THIS_VIEW,
    SOURCE_NOW,
};

/* Sets `data` to what may be the piece's bytes at that time, and returns 1; or 0 if it cannot. */
int source_guess(struct source *source, enum source_age age, const struct catalog_piece *piece,
                 struct buffer *data, struct error *error);

#endif
