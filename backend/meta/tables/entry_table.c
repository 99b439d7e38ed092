#include "backend/meta/tables/entry_table.h"

#include <errno.h>
#include <string.h>

const char entry_schema[] =
    "CREATE TABLE entries (parent INTEGER, name BLOB, cookie INTEGER, inode INTEGER, type, extra,"
    " PRIMARY KEY (parent, name)) WITHOUT ROWID;"
    "CREATE INDEX listings ON entries (parent, cookie, inode, type);"
    "CREATE INDEX hard_links ON entries (inode) WHERE extra = 1;";

int entry_table_next(struct sql_rows *rows, struct entry *entry)
{
    int result = sql_next(rows);
    if (result <= 0)
        return result;
    entry->parent = sql_int(rows, 0);
    size_t length;
    const void *name = sql_blob(rows, 1, &length);
    if (length > NAME_MAX)
        return -EIO;
    memcpy(entry->name, name, length);
    entry->name[length] = '\0';
    entry->cookie = sql_int(rows, 2);
    entry->inode = sql_int(rows, 3);
    entry->type = sql_int(rows, 4);
    entry->extra = sql_int(rows, 5);
    return 1;
}

int entry_table_get(struct sql *sql, uint64_t parent, const char *name, struct entry *entry)
{
    AUTO(sql_done)
    struct sql_rows *rows = sql_query(sql, "SELECT * FROM entries WHERE parent = ?1 AND name = ?2",
                                      SQL_INT(parent), SQL_NAME(name));
    int result = entry_table_next(rows, entry);
    return result == 0 ? -ENOENT : MIN(result, 0);
}

int entry_table_add(struct sql *sql, const struct entry *entry)
{
    int added = sql_run(sql, "INSERT OR IGNORE INTO entries VALUES (?1, ?2, ?3, ?4, ?5, ?6)",
                        SQL_INT(entry->parent), SQL_NAME(entry->name), SQL_INT(entry->cookie),
                        SQL_INT(entry->inode), SQL_INT(entry->type), SQL_INT(entry->extra));
    return added == 0 ? -EEXIST : MIN(added, 0);
}

int entry_table_replace(struct sql *sql, const struct entry *entry)
{
    TRY(sql_run(sql,
                "UPDATE entries SET inode = ?3, type = ?4, extra = ?5"
                " WHERE parent = ?1 AND name = ?2",
                SQL_INT(entry->parent), SQL_NAME(entry->name), SQL_INT(entry->inode),
                SQL_INT(entry->type), SQL_INT(entry->extra)));
    return 0;
}

int entry_table_delete(struct sql *sql, const struct entry *entry)
{
    TRY(sql_run(sql, "DELETE FROM entries WHERE parent = ?1 AND name = ?2", SQL_INT(entry->parent),
                SQL_NAME(entry->name)));
    return 0;
}

struct sql_rows *entry_table_after(struct sql *sql, uint64_t parent, uint64_t cookie)
{
    return sql_query(sql,
                     "SELECT parent, name, cookie, inode, type, 0 FROM entries INDEXED BY listings"
                     " WHERE parent = ?1 AND cookie > ?2 ORDER BY cookie",
                     SQL_INT(parent), SQL_INT(cookie));
}

int entry_table_any(struct sql *sql, uint64_t parent)
{
    AUTO(sql_done) struct sql_rows *rows = entry_table_after(sql, parent, 0);
    return sql_next(rows);
}

struct sql_rows *entry_table_extras(struct sql *sql, uint64_t inode)
{
    return sql_query(sql,
                     "SELECT * FROM entries INDEXED BY hard_links WHERE extra = 1 AND inode = ?1",
                     SQL_INT(inode));
}

struct sql_rows *entry_table_all(struct sql *sql)
{
    return sql_query(sql, "SELECT * FROM entries ORDER BY parent, name");
}

struct sql_rows *entry_table_changed(struct sql *sql, uint64_t since)
{
    return sql_query(sql,
                     "SELECT e.* FROM changes c CROSS JOIN entries e"
                     " ON e.parent = c.inode AND e.name = c.name"
                     " WHERE c.name != x'' AND c.view > ?1",
                     SQL_INT(since));
}

struct sql_rows *entry_table_gone(struct sql *sql, uint64_t since)
{
    return sql_query(sql,
                     "SELECT c.inode, c.name, 0, 0, 0, 0 FROM changes c"
                     " WHERE c.name != x'' AND c.view > ?1 AND NOT EXISTS"
                     " (SELECT 1 FROM entries e WHERE e.parent = c.inode AND e.name = c.name)",
                     SQL_INT(since));
}
