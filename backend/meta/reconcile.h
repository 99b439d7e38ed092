/*
 * Makes the tables of a salvaged database agree again. Lost names and extents come back from their
 * indexes. What cannot come back is recorded as damage, and never reads as a hole (invariant 3).
 * The counts that the volume also has in memory are left to it: see RECONCILE_MARK.
 */
#ifndef TIERFS_META_RECONCILE_H
#define TIERFS_META_RECONCILE_H

#include "backend/meta/tables/sql.h"

/* A named value that is there until the volume has recounted. "1" if the change log is incomplete.
 */
#define RECONCILE_MARK "salvaged"

#define RECONCILE_DITTO "ditto"

/* The first two columns of a row, as far as they are numbers. */
struct reconcile_key {
    int64_t first;
    int64_t second;
};

/* The rows of `query`, on the damaged database, are to be put in the table `copy`. */
struct reconcile_index {
    const char *query;
    const char *copy;
};

/* Ends with NULLs. */
extern const struct reconcile_index reconcile_indexes[];

/* All on the new database, in this order. */
int reconcile_begin(struct sql *sql);
/* Rows of `table` were lost between these two. */
int reconcile_note_gap(struct sql *sql, const char *table, struct reconcile_key before,
                       struct reconcile_key after);
/* Empties a table and forgets its gaps, so that it can be copied again. */
int reconcile_forget(struct sql *sql, const char *table);
/* Makes RECONCILE_DITTO an empty table like `table`, for the rows of its ditto. */
int reconcile_begin_ditto(struct sql *sql, const char *table);
/* Adds those rows to `table`, which has no gap left if they had none. */
int reconcile_merge_ditto(struct sql *sql, const char *table);
/* 1, 0 or an error. */
int reconcile_has_gap(struct sql *sql, const char *table);
/* -EBADMSG if any table has a gap. */
int reconcile_check_whole(struct sql *sql);
/* -EBADMSG if a table has a gap that the pool cannot do without: fewer once it is `loaded`. */
int reconcile_check(struct sql *sql, bool loaded, struct error *error);
int reconcile_run(struct sql *sql);

#endif
