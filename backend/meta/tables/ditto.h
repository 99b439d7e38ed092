/*
 * Second copies, within meta.db, of what a pool cannot open or back up without, and that no other
 * table implies. Like ZFS's ditto blocks, they are for a page that is bad on every mirror, which
 * with one mirror is any bad sector.
 *
 * Four small tables have an index that covers every column, so SQLite itself keeps the copy right.
 * The schema's copy is a named value. That can be found with no schema at all, because the tables
 * of values.h are made first, and so have the same root pages in every database.
 */
#ifndef TIERFS_META_TABLES_DITTO_H
#define TIERFS_META_TABLES_DITTO_H

#include "backend/base/bytes.h"
#include "backend/meta/tables/sql.h"

struct ditto_table {
    const char *name;
    const char *original_query; /* every row, from the table's own pages */
    const char *ditto_query;    /* the same, from the index */
};

/* Ends with NULLs. */
extern const struct ditto_table ditto_tables[];

/* False for a pool from format 1 until ditto_create(), which waits for there to be room. */
int ditto_exists(struct sql *sql, bool *exists);
int ditto_create(struct sql *sql);
/*
 * Has SQLite cache both copies. A commit changes them to record that disks have failed, and would
 * fail for good if it had to read them from those disks first.
 */
void ditto_read_all(struct sql *sql);
/* In the same transaction as any change to the schema or to where its tables start. */
int ditto_update_schema(struct sql *sql);

/* These two are for a database whose schema has nothing but the tables of values.h. */

/* Appends the schema's copy. -ENOENT if there is none. */
int ditto_read_schema(struct sql *sql, struct buffer *schema);
/* Makes that the schema. It takes effect on the next connection. */
int ditto_write_schema(struct sql *sql, const struct buffer *schema);

#endif
