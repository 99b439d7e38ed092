/* Checks of the file tables. They read every row, so run them on a snapshot. */
#ifndef TIERFS_META_TABLES_FILE_CHECK_H
#define TIERFS_META_TABLES_FILE_CHECK_H

#include "backend/base/progress.h"
#include "backend/meta/tables/sql.h"

/* Checks SQLite's own structure, then the tables against each other. One line for each fault. */
int file_check_tables(struct sql *sql, const struct progress *progress,
                      void (*complain)(void *context, const char *problem), void *context);

struct segment_use {
    uint64_t segment;
    uint64_t bytes; /* summed over extents */
    uint64_t end;   /* the position that they reach */
};

/* What the extents say of each segment, in order. The caller frees the array. */
int file_check_segment_uses(struct sql *sql, struct segment_use **uses, size_t *count);

#endif
