#include "backend/meta/tables/sql.h"

#include <errno.h>
#include <sqlite3.h>

#include "backend/base/log.h"
#include "backend/base/map.h"
#include "backend/meta/tables/redo.h"

struct sql_rows {
    struct sql *sql;
    sqlite3_stmt *statement;
    bool open;
    bool single_use; /* the statement is finalised once the query is done */
    uint64_t taken;
    int failure;
};

struct sql {
    sqlite3 *connection;
    struct map statements; /* by the address of the text */
    int failure;
    bool garbled; /* a change failed halfway, so not even reads can be believed */
    struct sql_salvager salvager;
    bool restarting;
    struct buffer redo;       /* kept only for a salvager */
    uint64_t earlier_changes; /* of the connections before this one */
};

static int open_database(const char *path, int flags, const char *vfs, struct sql **result,
                         struct error *error)
{
    struct sql *sql = NEW(struct sql);
    int code = sqlite3_open_v2(path, &sql->connection, flags | SQLITE_OPEN_NOMUTEX, vfs);
    if (code != SQLITE_OK) {
        sql_close(sql);
        return error_set(error, -EIO, "opening %s: %s", path, sqlite3_errstr(code));
    }
    *result = sql;
    return 0;
}

int sql_open(const char *vfs, bool read_only, struct sql **sql, struct error *error)
{
    int flags = read_only ? SQLITE_OPEN_READONLY : SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE;
    return open_database("meta.db", flags, vfs, sql, error);
}

int sql_open_file(const char *path, struct sql **sql, struct error *error)
{
    return open_database(path, SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE, NULL, sql, error);
}

void sql_close(struct sql *sql)
{
    if (!sql)
        return;
    MAP_EACH (slot, &sql->statements) {
        struct sql_rows *rows = slot->value;
        (void)sqlite3_finalize(rows->statement); /* It repeats the last step's error. */
        free(rows);
    }
    map_free(&sql->statements);
    buffer_free(&sql->redo);
    REQUIRE(sqlite3_close(sql->connection) == SQLITE_OK);
    free(sql);
}

struct sqlite3 *sql_connection(struct sql *sql)
{
    return sql->connection;
}

int sql_failure(const struct sql *sql)
{
    return sql->failure;
}

int sql_fail(struct sql *sql, const char *cause)
{
    if (!sql->failure)
        log_error("the database takes no more changes: %s", cause);
    sql->failure = -EIO;
    return -EIO;
}

uint64_t sql_changes(const struct sql *sql)
{
    return sql->earlier_changes + sqlite3_total_changes64(sql->connection);
}

static int report(struct sql *sql, const char *text, bool harmless)
{
    bool unreadable = sqlite3_errcode(sql->connection) == SQL_UNREADABLE;
    log_error("database: %s, in: %.120s",
              unreadable ? "a page cannot be read" : sqlite3_errmsg(sql->connection), text);
    if (harmless)
        return -EIO;
    sql->garbled = true;
    return sql_fail(sql, "a statement failed");
}

void sql_on_damage(struct sql *sql, struct sql_salvager salvager)
{
    sql->salvager = salvager;
}

static bool keeps_redo(const struct sql *sql)
{
    return sql->salvager.salvage && !sql->restarting;
}

/* Open queries fail from here on. The old connection lasts until they are done, as their rows must.
 */
static int reconnect(struct sql *sql)
{
    sqlite3_vfs *vfs = NULL;
    REQUIRE(sqlite3_file_control(sql->connection, "main", SQLITE_FCNTL_VFS_POINTER, &vfs) ==
            SQLITE_OK);
    MAP_EACH (slot, &sql->statements) {
        struct sql_rows *rows = slot->value;
        rows->failure = -EIO;
        rows->single_use = rows->open;
        if (!rows->open)
            (void)sqlite3_finalize(TAKE(rows->statement)); /* It repeats the last step's error. */
    }
    REQUIRE(sqlite3_close_v2(sql->connection) == SQLITE_OK);
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX;
    return sqlite3_open_v2("meta.db", &sql->connection, flags, vfs->zName) == SQLITE_OK ? 0 : -EIO;
}

/* Makes the running transaction again, on the database that has taken the place of its own. */
static int restart(struct sql *sql)
{
    uint64_t changes = sql_changes(sql);
    sql->restarting = true;
    int result = reconnect(sql)
                     ?: sql_script(sql, sql->salvager.setup)
                     ?: sql_script(sql, "BEGIN") ?: sql_replay(sql, &sql->redo);
    sql->restarting = false;
    sql->earlier_changes = changes - sqlite3_total_changes64(sql->connection);
    if (result == 0)
        return 0;
    sql->garbled = true;
    return sql_fail(sql, "the latest changes could not be made in the salvaged database");
}

static bool replace_database(struct sql *sql)
{
    return keeps_redo(sql) && !sql->failure && sql->salvager.salvage(sql->salvager.context);
}

int sql_salvage(struct sql *sql)
{
    return replace_database(sql) ? restart(sql) : 0;
}

static int bind(sqlite3_stmt *statement, int index, const struct sql_value *value)
{
    switch (value->kind) {
    case SQL_KIND_INT:
        return sqlite3_bind_int64(statement, index, value->integer);
    case SQL_KIND_REAL:
        return sqlite3_bind_double(statement, index, value->real);
    case SQL_KIND_BLOB:
        return sqlite3_bind_blob64(statement, index, value->data ?: "", value->integer,
                                   SQLITE_STATIC);
    case SQL_KIND_TEXT:
        return sqlite3_bind_text(statement, index, value->data, -1, SQLITE_STATIC);
    default:
        return sqlite3_bind_null(statement, index);
    }
}

static int start(struct sql_rows *rows, const char *text, const struct sql_value *values)
{
    struct sql *sql = rows->sql;
    if (sql->garbled)
        return sql->failure;
    if (!rows->statement && sqlite3_prepare_v3(sql->connection, text, -1, SQLITE_PREPARE_PERSISTENT,
                                               &rows->statement, NULL) != SQLITE_OK)
        return report(sql, text, false);
    if (sql->failure && !sqlite3_stmt_readonly(rows->statement))
        return sql->failure;
    for (int i = 0; values[i].kind != SQL_KIND_END; i++)
        if (bind(rows->statement, i + 1, &values[i]) != SQLITE_OK)
            return report(sql, text, false);
    if (keeps_redo(sql) && !sqlite3_stmt_readonly(rows->statement))
        redo_add_statement(&sql->redo, text, values);
    return 0;
}

struct sql_rows *sql_query_with(struct sql *sql, const char *text, const struct sql_value *values)
{
    struct sql_rows *rows = map_get(&sql->statements, (uintptr_t)text);
    if (!rows) {
        rows = NEW(struct sql_rows);
        rows->sql = sql;
        map_put(&sql->statements, (uintptr_t)text, rows);
    }
    REQUIRE(!rows->open);
    rows->open = true;
    rows->taken = 0;
    rows->failure = start(rows, text, values);
    return rows;
}

static int step(struct sql_rows *rows)
{
    int code = sqlite3_step(rows->statement);
    rows->taken += code == SQLITE_ROW;
    return code;
}

/* Takes a query to where it had got, in the salvaged database. Returns as sqlite3_step() does. */
static int resume(struct sql_rows *rows, const char *text)
{
    rows->single_use = true;
    int code = sqlite3_prepare_v2(rows->sql->connection, text, -1, &rows->statement, NULL);
    if (code != SQLITE_OK)
        return code;
    uint64_t taken = rows->taken;
    rows->taken = 0;
    do
        code = step(rows);
    while (code == SQLITE_ROW && rows->taken <= taken);
    return code;
}

/* Goes on as if the salvage had come before the statement, so that no operation is left half done.
 */
static int step_after_salvage(struct sql_rows *rows)
{
    bool reads = sqlite3_stmt_readonly(rows->statement);
    char *text = reads ? sqlite3_expanded_sql(rows->statement) : NULL;
    (void)sqlite3_finalize(TAKE(rows->statement)); /* It repeats the last step's error. */
    rows->open = false;
    int code = restart(rows->sql) < 0 || (reads && !text) ? SQLITE_ERROR : SQLITE_DONE;
    rows->open = true;
    rows->failure = 0;
    /* A change was the last thing in the log, and so has just been made. */
    if (reads && code == SQLITE_DONE)
        code = resume(rows, text);
    sqlite3_free(text);
    return code;
}

int sql_next(struct sql_rows *rows)
{
    if (rows->failure)
        return rows->failure;
    struct sql *sql = rows->sql;
    int autocommit = sqlite3_get_autocommit(sql->connection);
    int code = step(rows);
    if (code == SQL_UNREADABLE && replace_database(sql))
        code = step_after_salvage(rows);
    if (code == SQLITE_ROW || code == SQLITE_DONE)
        return code == SQLITE_ROW;
    /* A read that fails does no harm, unless SQLite gave up the transaction over it. */
    bool harmless = sqlite3_column_count(rows->statement) > 0 &&
                    sqlite3_stmt_readonly(rows->statement) &&
                    sqlite3_get_autocommit(sql->connection) == autocommit;
    rows->failure = report(sql, sqlite3_sql(rows->statement) ?: "a salvage", harmless);
    return rows->failure;
}

void sql_done(struct sql_rows *rows)
{
    /* Both repeat the last step's error. */
    (void)(rows->single_use ? sqlite3_finalize(TAKE(rows->statement))
                            : sqlite3_reset(rows->statement));
    rows->single_use = false;
    rows->open = false;
}

int sql_run_with(struct sql *sql, const char *text, const struct sql_value *values)
{
    AUTO(sql_done) struct sql_rows *rows = sql_query_with(sql, text, values);
    int result;
    while ((result = sql_next(rows)) > 0)
        continue;
    if (result == 0 && sqlite3_get_autocommit(sql->connection))
        buffer_free(&sql->redo);
    return result < 0 ? result : sqlite3_changes(sql->connection);
}

int sql_integer_with(struct sql *sql, int64_t *value, const char *text,
                     const struct sql_value *values)
{
    AUTO(sql_done) struct sql_rows *rows = sql_query_with(sql, text, values);
    int result = sql_next(rows);
    TRY(result);
    if (result == 0 || sqlite3_column_type(rows->statement, 0) == SQLITE_NULL)
        return -ENOENT;
    *value = sql_int(rows, 0);
    return 0;
}

int sql_script(struct sql *sql, const char *text)
{
    TRY(sql->failure);
    if (keeps_redo(sql))
        redo_add_script(&sql->redo, text);
    int code = sqlite3_exec(sql->connection, text, NULL, NULL, NULL);
    if (code == SQL_UNREADABLE && replace_database(sql))
        return restart(sql);
    return code == SQLITE_OK ? 0 : report(sql, text, false);
}

int sql_replay(struct sql *sql, const struct buffer *log)
{
    for (struct cursor cursor = cursor_over(log->data, log->length); cursor.left;) {
        struct redo_change change = redo_next(&cursor);
        AUTO(free) struct sql_value *values = change.values;
        TRY(values ? sql_run_with(sql, change.text, values) : sql_script(sql, change.text));
    }
    return 0;
}

int sql_set_pragma(struct sql *sql, const char *name, int64_t value)
{
    AUTO(free) char *text = memory_format("PRAGMA %s = %lld", name, (long long)value);
    return sql_script(sql, text);
}

int64_t sql_int(struct sql_rows *rows, int column)
{
    return sqlite3_column_int64(rows->statement, column);
}

double sql_real(struct sql_rows *rows, int column)
{
    return sqlite3_column_double(rows->statement, column);
}

const char *sql_text(struct sql_rows *rows, int column)
{
    return (const char *)sqlite3_column_text(rows->statement, column) ?: "";
}

const void *sql_blob(struct sql_rows *rows, int column, size_t *length)
{
    const void *data = sqlite3_column_blob(rows->statement, column);
    *length = data ? sqlite3_column_bytes(rows->statement, column) : 0;
    return data ?: "";
}
