/*
 * Prepared statements on one SQLite connection. Not locked: its owner takes turns.
 *
 * `text` must be a string constant, because its address is the key of the statement cache. The
 * arguments after it are SQL_INT(), SQL_BLOB() and so on, for ?1, ?2, ... Blobs and texts are not
 * copied. A failure is logged and gives -EIO. That of a change is sticky: no other follows it.
 */
#ifndef TIERFS_META_TABLES_SQL_H
#define TIERFS_META_TABLES_SQL_H

#include <string.h>

#include "backend/base/memory.h"

struct buffer;
struct sql;
struct sql_rows;
struct sqlite3;

struct sql_value {
    enum {
        SQL_KIND_END,
        SQL_KIND_INT,
        SQL_KIND_REAL,
        SQL_KIND_BLOB,
        SQL_KIND_TEXT
    } kind;
    int64_t integer; /* or a blob's length */
    double real;
    const void *data;
};

#define SQL_INT(value)                                                                             \
    {                                                                                              \
        .kind = SQL_KIND_INT, .integer = (int64_t)(value)                                          \
    }
#define SQL_REAL(value)                                                                            \
    {                                                                                              \
        .kind = SQL_KIND_REAL, .real = (value)                                                     \
    }
#define SQL_BLOB(bytes, length)                                                                    \
    {                                                                                              \
        .kind = SQL_KIND_BLOB, .data = (bytes), .integer = (int64_t)(length)                       \
    }
#define SQL_TEXT(text)                                                                             \
    {                                                                                              \
        .kind = SQL_KIND_TEXT, .data = (text)                                                      \
    }
/* A string that may be any bytes, such as a file's name. */
#define SQL_NAME(name) SQL_BLOB(name, strlen(name))
#define SQL_VALUES(...)                                                                            \
    ((const struct sql_value[]){{.kind = SQL_KIND_END}, ##__VA_ARGS__, {.kind = SQL_KIND_END}} + 1)

/* Runs a statement to its end. Returns how many rows it changed. */
#define sql_run(sql, text, ...) sql_run_with(sql, text, SQL_VALUES(__VA_ARGS__))
/* The first column of the first row. -ENOENT if there is no row or it is NULL. */
#define sql_integer(sql, value, text, ...)                                                         \
    sql_integer_with(sql, value, text, SQL_VALUES(__VA_ARGS__))
/* Never NULL: an error comes from sql_next(). One text has one query open at a time. */
#define sql_query(sql, text, ...) sql_query_with(sql, text, SQL_VALUES(__VA_ARGS__))

int sql_run_with(struct sql *sql, const char *text, const struct sql_value *values);
int sql_integer_with(struct sql *sql, int64_t *value, const char *text,
                     const struct sql_value *values);
struct sql_rows *sql_query_with(struct sql *sql, const char *text, const struct sql_value *values);

/* 1 for a row, 0 at the end, or -EIO. */
int sql_next(struct sql_rows *rows);
void sql_done(struct sql_rows *rows);
DEFINE_AUTO(sql_done)

/* Columns count from 0. Pointers last until the next call on `rows`, and are never NULL. */
int64_t sql_int(struct sql_rows *rows, int column);
double sql_real(struct sql_rows *rows, int column);
const char *sql_text(struct sql_rows *rows, int column);
const void *sql_blob(struct sql_rows *rows, int column, size_t *length);

/* Runs any number of statements that take no values. `text` need not be constant. */
int sql_script(struct sql *sql, const char *text);
/* Makes the changes of a log from redo.h, in order, and stops at the first that fails. */
int sql_replay(struct sql *sql, const struct buffer *log);
int sql_set_pragma(struct sql *sql, const char *name, int64_t value);

/* The sticky failure, or 0. sql_fail() sets it, for when a change could only be half made. */
int sql_failure(const struct sql *sql);
int sql_fail(struct sql *sql, const char *cause);

/*
 * What a VFS returns for a page that it cannot give. SQLite has no use for this code, so it fails
 * just the statement. After an I/O error it would abandon the running transaction, and after
 * SQLITE_CORRUPT it would neither change nor commit it.
 */
#define SQL_UNREADABLE SQLITE_FORMAT

/* For a connection that is always in a transaction, and writes no page until that commits. */
struct sql_salvager {
    /* Returns whether it has replaced the committed database with one that can all be read. */
    bool (*salvage)(void *context);
    void *context;
    const char *setup; /* the script that a new connection needs */
};

/*
 * From now on a statement that meets such a page calls the salvager. If that succeeds, the
 * transaction's changes are made again and the statement goes on, though other open queries fail.
 */
void sql_on_damage(struct sql *sql, struct sql_salvager salvager);
/* The same for damage that something else has met. */
int sql_salvage(struct sql *sql);

/* Rows changed since the connection opened. */
uint64_t sql_changes(const struct sql *sql);

/* Opens the database of a registered VFS. sql_close() commits nothing. */
int sql_open(const char *vfs, bool read_only, struct sql **sql, struct error *error);
/* A plain database file, made if need be. With "", a private one that vanishes when closed. */
int sql_open_file(const char *path, struct sql **sql, struct error *error);
struct sqlite3 *sql_connection(struct sql *sql);
void sql_close(struct sql *sql);

#endif
