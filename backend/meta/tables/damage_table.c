#include "backend/meta/tables/damage_table.h"

#include "backend/meta/tables/inode_table.h"

const char damage_schema[] = "CREATE TABLE damage (inode INTEGER, segment INTEGER, start, finish,"
                             " PRIMARY KEY (inode, segment)) WITHOUT ROWID;";

int damage_table_note(struct sql *sql, const struct extent *lost)
{
    return sql_run(sql,
                   "INSERT INTO damage VALUES (?1, ?2, ?3, ?4) ON CONFLICT DO UPDATE"
                   " SET start = min(start, ?3), finish = max(finish, ?4)"
                   " WHERE start > ?3 OR finish < ?4",
                   SQL_INT(lost->inode), SQL_INT(lost->segment), SQL_INT(lost->position),
                   SQL_INT(lost->position + lost->length));
}

int damage_table_delete(struct sql *sql, const struct damage *damage)
{
    TRY(sql_run(sql, "DELETE FROM damage WHERE inode = ?1 AND segment = ?2", SQL_INT(damage->inode),
                SQL_INT(damage->segment)));
    return 0;
}

int damage_table_next(struct sql *sql, struct damage *damage)
{
    AUTO(sql_done)
    struct sql_rows *rows = sql_query(sql,
                                      "SELECT * FROM damage WHERE (inode, segment) > (?1, ?2)"
                                      " ORDER BY inode, segment LIMIT 1",
                                      SQL_INT(damage->inode), SQL_INT(damage->segment));
    int result = sql_next(rows);
    if (result > 0)
        *damage =
            (struct damage){sql_int(rows, 0), sql_int(rows, 1), sql_int(rows, 2), sql_int(rows, 3)};
    return result;
}

/* A small file's extents are fewer than a segment's, and a large file's may be far more. */
int damage_table_matters(struct sql *sql, const struct damage *damage)
{
    int64_t matters;
    TRY(sql_integer(sql, &matters,
                    "SELECT count(*) FROM inodes WHERE id = ?1 AND links > 0 AND CASE"
                    " WHEN ?2 < 0 THEN flags & ?5"
                    " WHEN allocated < 1048576 THEN EXISTS (SELECT 1 FROM extents WHERE inode = ?1"
                    "  AND +segment = ?2 AND position < ?4 AND position + length > ?3)"
                    " ELSE EXISTS (SELECT 1 FROM extents WHERE +inode = ?1"
                    "  AND segment = ?2 AND position < ?4 AND position + length > ?3) END",
                    SQL_INT(damage->inode), SQL_INT(damage->segment), SQL_INT(damage->start),
                    SQL_INT(damage->end), SQL_INT(INODE_DAMAGED)));
    return matters > 0;
}
