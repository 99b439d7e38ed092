/* Ranges of files that each lie in one piece in a segment. Under the lock, or on a snapshot. */
#ifndef TIERFS_META_TABLES_EXTENT_TABLE_H
#define TIERFS_META_TABLES_EXTENT_TABLE_H

#include "backend/meta/tables/sql.h"

/* No segment has this id. It holds the bytes whose address was lost with a page of the metadata. */
#define EXTENT_LOST_SEGMENT 0

struct extent {
    uint64_t inode;
    uint64_t offset;
    uint64_t length;
    uint64_t segment;
    uint64_t position;
    uint64_t stamp; /* every view from this one on has these bytes at this place */
};

static inline uint64_t extent_end(const struct extent *extent)
{
    return extent->offset + extent->length;
}

/* The part between two offsets in the file, or two positions in the segment. It may be empty. */
struct extent extent_between(const struct extent *extent, uint64_t start, uint64_t end);
struct extent extent_between_positions(const struct extent *extent, uint64_t start, uint64_t end);

extern const char extent_schema[];

int extent_table_add(struct sql *sql, const struct extent *extent);
/* Sets the length and the stamp. */
int extent_table_resize(struct sql *sql, const struct extent *extent);
int extent_table_delete(struct sql *sql, const struct extent *extent);

/* Both fill `extents` with up to `limit` whole extents of a file, and return how many. */

/* The first that overlap a range, in order. */
int extent_table_range(struct sql *sql, uint64_t inode, uint64_t start, uint64_t end,
                       struct extent *extents, int limit);
/* The last that reach past `start`, from the end backwards. */
int extent_table_last(struct sql *sql, uint64_t inode, uint64_t start, struct extent *extents,
                      int limit);

/* Queries for extent_table_next(): a file's in order; a segment's by position, past `after`. */
struct sql_rows *extent_table_of_file(struct sql *sql, uint64_t inode);
struct sql_rows *extent_table_of_segment(struct sql *sql, const struct extent *after);
/* 1 for a row, or 0 at the end. */
int extent_table_next(struct sql_rows *rows, struct extent *extent);

#endif
