/* The changes of a running transaction, kept so that they can be made again on another database. */
#ifndef TIERFS_META_TABLES_REDO_H
#define TIERFS_META_TABLES_REDO_H

#include "backend/base/bytes.h"
#include "backend/meta/tables/sql.h"

/* Both append to `log`, which means something only in this process. Values are copied. */
void redo_add_statement(struct buffer *log, const char *text, const struct sql_value *values);
void redo_add_script(struct buffer *log, const char *text);

/* Runs them all, in order, and stops at the first that fails. */
int redo_replay(const struct buffer *log, struct sql *sql);

#endif
