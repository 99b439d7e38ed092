#include "backend/meta/tables/xattr_table.h"

#include <errno.h>

const char xattr_schema[] = "CREATE TABLE xattrs (inode INTEGER, name BLOB, value BLOB NOT NULL,"
                            " PRIMARY KEY (inode, name)) WITHOUT ROWID;";

int xattr_table_get(struct sql *sql, uint64_t inode, const char *name, struct buffer *value)
{
    AUTO(sql_done)
    struct sql_rows *rows =
        sql_query(sql, "SELECT value FROM xattrs WHERE inode = ?1 AND name = ?2", SQL_INT(inode),
                  SQL_NAME(name));
    int result = sql_next(rows);
    if (result <= 0)
        return result < 0 ? result : -ENODATA;
    size_t length;
    const void *data = sql_blob(rows, 0, &length);
    buffer_put(value, data, length);
    return 0;
}

int xattr_table_put(struct sql *sql, uint64_t inode, const char *name, const void *value,
                    size_t length)
{
    TRY(sql_run(sql, "REPLACE INTO xattrs VALUES (?1, ?2, ?3)", SQL_INT(inode), SQL_NAME(name),
                SQL_BLOB(value, length)));
    return 0;
}

int xattr_table_delete(struct sql *sql, uint64_t inode, const char *name)
{
    int deleted = sql_run(sql, "DELETE FROM xattrs WHERE inode = ?1 AND name = ?2", SQL_INT(inode),
                          SQL_NAME(name));
    return deleted == 0 ? -ENODATA : MIN(deleted, 0);
}

int xattr_table_delete_all(struct sql *sql, uint64_t inode)
{
    TRY(sql_run(sql, "DELETE FROM xattrs WHERE inode = ?1", SQL_INT(inode)));
    return 0;
}

int xattr_table_usage(struct sql *sql, uint64_t inode, const char *name, struct xattr_usage *usage)
{
    AUTO(sql_done)
    struct sql_rows *rows = sql_query(sql,
                                      "SELECT sum(length(name) + 1) FILTER (WHERE name != ?2),"
                                      " sum(length(value)) FILTER (WHERE name != ?2),"
                                      " sum(name = ?2) FROM xattrs WHERE inode = ?1",
                                      SQL_INT(inode), SQL_NAME(name));
    TRY(sql_next(rows));
    *usage = (struct xattr_usage){sql_int(rows, 0), sql_int(rows, 1), sql_int(rows, 2) > 0};
    return 0;
}

struct sql_rows *xattr_table_of(struct sql *sql, uint64_t inode)
{
    return sql_query(sql, "SELECT name, value FROM xattrs WHERE inode = ?1 ORDER BY name",
                     SQL_INT(inode));
}

int xattr_table_next(struct sql_rows *rows, struct xattr *xattr)
{
    int result = sql_next(rows);
    if (result > 0) {
        xattr->name = sql_blob(rows, 0, &xattr->name_length);
        xattr->value = sql_blob(rows, 1, &xattr->value_length);
    }
    return result;
}
