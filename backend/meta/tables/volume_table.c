#include "backend/meta/tables/volume_table.h"

#include <errno.h>

const char volume_schema[] =
    "CREATE TABLE volume (id INTEGER PRIMARY KEY, next_inode, closed, inodes, file_bytes, running,"
    " published, logged_since, last_changed, begun_inodes, begun_bytes, begun_since_ns,"
    " recent_inodes, recent_bytes, recent_since_ns, begun_ns, published_ns);";

int volume_table_get(struct sql *sql, struct volume_counters *counters)
{
    AUTO(sql_done) struct sql_rows *rows = sql_query(sql, "SELECT * FROM volume");
    int result = sql_next(rows);
    if (result <= 0)
        return result < 0 ? result : -ENOENT;
    *counters = (struct volume_counters){
        .next_inode = sql_int(rows, 1),
        .closed = sql_int(rows, 2),
        .inodes = sql_int(rows, 3),
        .file_bytes = sql_int(rows, 4),
        .running = sql_int(rows, 5),
        .published = sql_int(rows, 6),
        .logged_since = sql_int(rows, 7),
        .last_changed = sql_int(rows, 8),
        .begun = {sql_int(rows, 9), sql_int(rows, 10), sql_int(rows, 11)},
        .recent = {sql_int(rows, 12), sql_int(rows, 13), sql_int(rows, 14)},
        .begun_ns = sql_int(rows, 15),
        .published_ns = sql_int(rows, 16),
    };
    return 0;
}

int volume_table_put(struct sql *sql, const struct volume_counters *counters)
{
    TRY(sql_run(sql, "REPLACE INTO volume VALUES (1,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?)",
                SQL_INT(counters->next_inode), SQL_INT(counters->closed), SQL_INT(counters->inodes),
                SQL_INT(counters->file_bytes), SQL_INT(counters->running),
                SQL_INT(counters->published), SQL_INT(counters->logged_since),
                SQL_INT(counters->last_changed), SQL_INT(counters->begun.inodes),
                SQL_INT(counters->begun.bytes), SQL_INT(counters->begun.since_ns),
                SQL_INT(counters->recent.inodes), SQL_INT(counters->recent.bytes),
                SQL_INT(counters->recent.since_ns), SQL_INT(counters->begun_ns),
                SQL_INT(counters->published_ns)));
    return 0;
}
