#include "backend/meta/tables/extent_table.h"

const char extent_schema[] =
    "CREATE TABLE extents (inode INTEGER, offset INTEGER, length, segment INTEGER,"
    " position INTEGER, stamp, PRIMARY KEY (inode, offset)) WITHOUT ROWID;"
    "CREATE INDEX places ON extents (segment, position);";

struct extent extent_between(const struct extent *extent, uint64_t start, uint64_t end)
{
    struct extent part = *extent;
    part.offset = MAX(start, extent->offset);
    part.position += part.offset - extent->offset;
    end = MIN(end, extent_end(extent));
    part.length = end > part.offset ? end - part.offset : 0;
    return part;
}

struct extent extent_between_positions(const struct extent *extent, uint64_t start, uint64_t end)
{
    uint64_t first = extent->position;
    return extent_between(extent, extent->offset + (MAX(start, first) - first),
                          extent->offset + (MAX(end, first) - first));
}

int extent_table_add(struct sql *sql, const struct extent *extent)
{
    TRY(sql_run(sql, "INSERT INTO extents VALUES (?1, ?2, ?3, ?4, ?5, ?6)", SQL_INT(extent->inode),
                SQL_INT(extent->offset), SQL_INT(extent->length), SQL_INT(extent->segment),
                SQL_INT(extent->position), SQL_INT(extent->stamp)));
    return 0;
}

int extent_table_resize(struct sql *sql, const struct extent *extent)
{
    TRY(sql_run(sql, "UPDATE extents SET length = ?3, stamp = ?4 WHERE inode = ?1 AND offset = ?2",
                SQL_INT(extent->inode), SQL_INT(extent->offset), SQL_INT(extent->length),
                SQL_INT(extent->stamp)));
    return 0;
}

int extent_table_delete(struct sql *sql, const struct extent *extent)
{
    TRY(sql_run(sql, "DELETE FROM extents WHERE inode = ?1 AND offset = ?2", SQL_INT(extent->inode),
                SQL_INT(extent->offset)));
    return 0;
}

int extent_table_next(struct sql_rows *rows, struct extent *extent)
{
    int result = sql_next(rows);
    if (result <= 0)
        return result;
    *extent = (struct extent){
        .inode = sql_int(rows, 0),
        .offset = sql_int(rows, 1),
        .length = sql_int(rows, 2),
        .segment = sql_int(rows, 3),
        .position = sql_int(rows, 4),
        .stamp = sql_int(rows, 5),
    };
    return 1;
}

int extent_table_range(struct sql *sql, uint64_t inode, uint64_t start, uint64_t end,
                       struct extent *extents, int limit)
{
    AUTO(sql_done)
    struct sql_rows *rows =
        sql_query(sql,
                  "SELECT * FROM extents WHERE inode = ?1 AND offset < ?3 AND offset >= ifnull("
                  " (SELECT max(offset) FROM extents WHERE inode = ?1 AND offset <= ?2), 0)"
                  " AND offset + length > ?2 ORDER BY offset",
                  SQL_INT(inode), SQL_INT(start), SQL_INT(MIN(end, INT64_MAX)));
    int count = 0;
    int result = 0;
    while (count < limit && (result = extent_table_next(rows, &extents[count])) > 0)
        count++;
    return result < 0 ? result : count;
}

int extent_table_last(struct sql *sql, uint64_t inode, uint64_t start, struct extent *extents,
                      int limit)
{
    AUTO(sql_done)
    struct sql_rows *rows = sql_query(
        sql, "SELECT * FROM extents WHERE inode = ?1 ORDER BY offset DESC", SQL_INT(inode));
    int count = 0;
    int result = 0;
    while (count < limit && (result = extent_table_next(rows, &extents[count])) > 0 &&
           extent_end(&extents[count]) > start)
        count++;
    return result < 0 ? result : count;
}

struct sql_rows *extent_table_of_file(struct sql *sql, uint64_t inode)
{
    return sql_query(sql, "SELECT * FROM extents WHERE inode = ?1 ORDER BY offset", SQL_INT(inode));
}

struct sql_rows *extent_table_of_segment(struct sql *sql, const struct extent *after)
{
    return sql_query(sql,
                     "SELECT * FROM extents INDEXED BY places"
                     " WHERE segment = ?1 AND (position, inode, offset) > (?2, ?3, ?4)"
                     " ORDER BY position, inode, offset",
                     SQL_INT(after->segment), SQL_INT(after->position), SQL_INT(after->inode),
                     SQL_INT(after->offset));
}
