#include "backend/meta/tables/inode_table.h"

#include <errno.h>

const char inode_schema[] =
    "CREATE TABLE inodes (id INTEGER PRIMARY KEY, mode, uid, gid, links, flags, device, size,"
    " allocated, accessed_s, accessed_ns, modified_s, modified_ns, changed_s, changed_ns,"
    " parent, cookie, last_cookie, born, stamp, data_stamp);"
    "CREATE INDEX orphans ON inodes (id) WHERE links = 0;"
    "CREATE TABLE targets (inode INTEGER PRIMARY KEY, target BLOB NOT NULL);";

static struct timespec time_at(struct sql_rows *rows, int column)
{
    return (struct timespec){sql_int(rows, column), sql_int(rows, column + 1)};
}

int inode_table_next(struct sql_rows *rows, struct inode *inode)
{
    int result = sql_next(rows);
    if (result <= 0)
        return result;
    *inode = (struct inode){
        .id = sql_int(rows, 0),
        .mode = sql_int(rows, 1),
        .uid = sql_int(rows, 2),
        .gid = sql_int(rows, 3),
        .links = sql_int(rows, 4),
        .flags = sql_int(rows, 5),
        .device = sql_int(rows, 6),
        .size = sql_int(rows, 7),
        .allocated = sql_int(rows, 8),
        .accessed = time_at(rows, 9),
        .modified = time_at(rows, 11),
        .changed = time_at(rows, 13),
        .parent = sql_int(rows, 15),
        .cookie = sql_int(rows, 16),
        .last_cookie = sql_int(rows, 17),
        .born = sql_int(rows, 18),
        .stamp = sql_int(rows, 19),
        .data_stamp = sql_int(rows, 20),
    };
    return 1;
}

int inode_table_get(struct sql *sql, uint64_t id, struct inode *inode)
{
    AUTO(sql_done)
    struct sql_rows *rows = sql_query(sql, "SELECT * FROM inodes WHERE id = ?1", SQL_INT(id));
    int result = inode_table_next(rows, inode);
    return result == 0 ? -ENOENT : MIN(result, 0);
}

int inode_table_put(struct sql *sql, const struct inode *inode)
{
    TRY(sql_run(sql, "REPLACE INTO inodes VALUES (?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?)",
                SQL_INT(inode->id), SQL_INT(inode->mode), SQL_INT(inode->uid), SQL_INT(inode->gid),
                SQL_INT(inode->links), SQL_INT(inode->flags), SQL_INT(inode->device),
                SQL_INT(inode->size), SQL_INT(inode->allocated), SQL_INT(inode->accessed.tv_sec),
                SQL_INT(inode->accessed.tv_nsec), SQL_INT(inode->modified.tv_sec),
                SQL_INT(inode->modified.tv_nsec), SQL_INT(inode->changed.tv_sec),
                SQL_INT(inode->changed.tv_nsec), SQL_INT(inode->parent), SQL_INT(inode->cookie),
                SQL_INT(inode->last_cookie), SQL_INT(inode->born), SQL_INT(inode->stamp),
                SQL_INT(inode->data_stamp)));
    return 0;
}

int inode_table_delete(struct sql *sql, uint64_t id)
{
    TRY(sql_run(sql, "DELETE FROM inodes WHERE id = ?1", SQL_INT(id)));
    return 0;
}

int inode_table_count(struct sql *sql, uint64_t *inodes, uint64_t *allocated)
{
    TRY(sql_integer(sql, (int64_t *)inodes, "SELECT count(*) FROM inodes"));
    return sql_integer(sql, (int64_t *)allocated, "SELECT sum(allocated) FROM inodes");
}

int inode_table_next_orphan(struct sql *sql, uint64_t after, uint64_t *id)
{
    return sql_integer(sql, (int64_t *)id,
                       "SELECT id FROM inodes INDEXED BY orphans"
                       " WHERE links = 0 AND id > ?1 ORDER BY id LIMIT 1",
                       SQL_INT(after));
}

struct sql_rows *inode_table_all(struct sql *sql)
{
    return sql_query(sql, "SELECT * FROM inodes WHERE links > 0 ORDER BY id");
}

/* CROSS JOIN fixes the order of the loops, so that the cost follows the log. */
struct sql_rows *inode_table_changed(struct sql *sql, uint64_t since)
{
    return sql_query(sql,
                     "SELECT inodes.* FROM changes CROSS JOIN inodes ON id = inode"
                     " WHERE name = x'' AND view > ?1 AND links > 0 ORDER BY inode",
                     SQL_INT(since));
}

struct sql_rows *inode_table_gone(struct sql *sql, uint64_t since)
{
    return sql_query(sql,
                     "SELECT inode,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0"
                     " FROM changes LEFT JOIN inodes ON id = inode"
                     " WHERE name = x'' AND view > ?1 AND ifnull(links, 0) = 0 ORDER BY inode",
                     SQL_INT(since));
}

int inode_table_get_target(struct sql *sql, uint64_t id, struct buffer *target)
{
    AUTO(sql_done)
    struct sql_rows *rows =
        sql_query(sql, "SELECT target FROM targets WHERE inode = ?1", SQL_INT(id));
    int result = sql_next(rows);
    if (result <= 0)
        return result ?: -ENOENT;
    size_t length;
    const void *data = sql_blob(rows, 0, &length);
    buffer_put(target, data, length);
    return 0;
}

int inode_table_put_target(struct sql *sql, uint64_t id, const char *target)
{
    TRY(sql_run(sql, "INSERT INTO targets VALUES (?1, ?2)", SQL_INT(id), SQL_NAME(target)));
    return 0;
}

int inode_table_delete_target(struct sql *sql, uint64_t id)
{
    TRY(sql_run(sql, "DELETE FROM targets WHERE inode = ?1", SQL_INT(id)));
    return 0;
}
