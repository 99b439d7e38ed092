/* Finding the parts of files that lie in many small pieces. */
#ifndef TIERFS_META_TABLES_FRAGMENTS_H
#define TIERFS_META_TABLES_FRAGMENTS_H

#include "backend/meta/tables/sql.h"

#define FRAGMENTS_WINDOW_BYTES (8 * MIB)

/* One window of a file. */
struct fragments {
    uint64_t inode;
    uint64_t offset;
    uint64_t newest_segment;
};

/*
 * The windows that reading in order would find broken in many places, in file order. Only those
 * with some bytes in `first_segment` or a later one count. The caller frees the array.
 */
int fragments_find(struct sql *sql, uint64_t first_segment, struct fragments **windows,
                   size_t *count);

#endif
