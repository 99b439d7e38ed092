/* The changes of a running transaction, kept so that they can be made again on another database. */
#ifndef TIERFS_META_TABLES_REDO_H
#define TIERFS_META_TABLES_REDO_H

#include "backend/base/bytes.h"
#include "backend/meta/tables/sql.h"

/* Both append to `log`, which means something only in this process. Values are copied. */
void redo_add_statement(struct buffer *log, const char *text, const struct sql_value *values);
void redo_add_script(struct buffer *log, const char *text);

struct redo_change {
    const char *text;
    struct sql_value *values; /* NULL for a script; else the caller frees them */
};

/* For sql_replay(). The change points into the log. */
struct redo_change redo_next(struct cursor *cursor);

#endif
