#include "backend/meta/tables/change_table.h"

#include <errno.h>
#include <string.h>

#define TRIM_ROWS "512"

/* The empty name stands for the inode itself. `added` is the view, if the name was new in it. */
const char change_schema[] =
    "CREATE TABLE changes (inode INTEGER, name BLOB, view, added,"
    " PRIMARY KEY (inode, name)) WITHOUT ROWID;"
    "CREATE TABLE old_extents (inode INTEGER, offset INTEGER, length, segment, position,"
    " stamp INTEGER, view, PRIMARY KEY (inode, offset, stamp)) WITHOUT ROWID;";

static int note(struct sql *sql, uint64_t inode, const char *name, uint64_t view, uint64_t added)
{
    TRY(sql_run(sql,
                "INSERT INTO changes VALUES (?1, ?2, ?3, ?4) ON CONFLICT DO UPDATE SET view = ?3",
                SQL_INT(inode), SQL_NAME(name), SQL_INT(view), SQL_INT(added)));
    return 0;
}

int change_table_note_inode(struct sql *sql, uint64_t inode, uint64_t view)
{
    return note(sql, inode, "", view, 0);
}

int change_table_forget_inode(struct sql *sql, uint64_t inode)
{
    TRY(sql_run(sql, "DELETE FROM changes WHERE inode = ?1 AND name = x''", SQL_INT(inode)));
    return 0;
}

int change_table_note_entry(struct sql *sql, uint64_t parent, const char *name,
                            enum entry_change change, uint64_t view)
{
    if (change == ENTRY_REMOVED) {
        int undone =
            sql_run(sql, "DELETE FROM changes WHERE inode = ?1 AND name = ?2 AND added = ?3",
                    SQL_INT(parent), SQL_NAME(name), SQL_INT(view));
        if (undone != 0)
            return MIN(undone, 0);
    }
    return note(sql, parent, name, view, change == ENTRY_ADDED ? view : 0);
}

int change_table_note_extent(struct sql *sql, const struct extent *old, uint64_t view)
{
    TRY(sql_run(sql, "REPLACE INTO old_extents VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)",
                SQL_INT(old->inode), SQL_INT(old->offset), SQL_INT(old->length),
                SQL_INT(old->segment), SQL_INT(old->position), SQL_INT(old->stamp), SQL_INT(view)));
    return 0;
}

struct sql_rows *change_table_old_extents(struct sql *sql, uint64_t inode, uint64_t since)
{
    return sql_query(sql,
                     "SELECT * FROM old_extents WHERE inode = ?1 AND stamp <= ?2 AND view > ?2"
                     " ORDER BY offset",
                     SQL_INT(inode), SQL_INT(since));
}

struct sql_rows *change_table_old_users(struct sql *sql, const struct extent *piece, uint64_t first,
                                        uint64_t last)
{
    return sql_query(sql,
                     "SELECT * FROM old_extents WHERE segment = ?1 AND position < ?3"
                     " AND position + length > ?2 AND stamp <= ?4 AND view > ?5",
                     SQL_INT(piece->segment), SQL_INT(piece->position),
                     SQL_INT(piece->position + piece->length), SQL_INT(first), SQL_INT(last));
}

int change_table_count(struct sql *sql, uint64_t *changes, uint64_t *old_extents)
{
    TRY(sql_integer(sql, (int64_t *)changes, "SELECT count(*) FROM changes"));
    return sql_integer(sql, (int64_t *)old_extents, "SELECT count(*) FROM old_extents");
}

/* Sets `next` to the key at which the following step starts, or past every key. */
static int find_next_step(struct sql *sql, const struct change_trim *trim, struct change_trim *next)
{
    AUTO(sql_done)
    struct sql_rows *rows =
        trim->in_extents
            ? sql_query(
                  sql,
                  "SELECT inode, offset, x'' FROM old_extents WHERE (inode, offset) > (?1, ?2)"
                  " ORDER BY inode, offset LIMIT 1 OFFSET " TRIM_ROWS,
                  SQL_INT(trim->inode), SQL_INT(trim->offset))
            : sql_query(sql,
                        "SELECT inode, 0, name FROM changes WHERE (inode, name) > (?1, ?2)"
                        " ORDER BY inode, name LIMIT 1 OFFSET " TRIM_ROWS,
                        SQL_INT(trim->inode), SQL_BLOB(trim->name, trim->name_length));
    *next = *trim;
    next->inode = INT64_MAX;
    int result = sql_next(rows);
    if (result <= 0)
        return result;
    next->inode = sql_int(rows, 0);
    next->offset = sql_int(rows, 1);
    const void *name = sql_blob(rows, 2, &next->name_length);
    if (next->name_length > sizeof next->name)
        return -EIO;
    memcpy(next->name, name, next->name_length);
    return 0;
}

int change_table_trim(struct sql *sql, struct change_trim *trim)
{
    struct change_trim next;
    TRY(find_next_step(sql, trim, &next));
    if (trim->in_extents)
        TRY(sql_run(sql,
                    "DELETE FROM old_extents WHERE (inode, offset) >= (?1, ?2)"
                    " AND (inode, offset) < (?3, ?4) AND view <= ?5",
                    SQL_INT(trim->inode), SQL_INT(trim->offset), SQL_INT(next.inode),
                    SQL_INT(next.offset), SQL_INT(trim->extents_through)));
    else
        TRY(sql_run(sql,
                    "DELETE FROM changes WHERE (inode, name) >= (?1, ?2)"
                    " AND (inode, name) < (?3, ?4) AND view <= ?5",
                    SQL_INT(trim->inode), SQL_BLOB(trim->name, trim->name_length),
                    SQL_INT(next.inode), SQL_BLOB(next.name, next.name_length),
                    SQL_INT(trim->changes_through)));
    *trim = next;
    if (next.inode != INT64_MAX)
        return 1;
    if (trim->in_extents)
        return 0;
    trim->in_extents = true;
    trim->inode = 0;
    return 1;
}
