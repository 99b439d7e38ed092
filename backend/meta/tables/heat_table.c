#include "backend/meta/tables/heat_table.h"

#include <errno.h>
#include <sys/stat.h>

const char heat_schema[] =
    "CREATE TABLE heat(inode INTEGER PRIMARY KEY, epoch INTEGER, popularity REAL, reads INTEGER,"
    " writes INTEGER, class INTEGER, read_intensive INTEGER, write_intensive INTEGER);"
    "CREATE TABLE heat_state(one INTEGER PRIMARY KEY, epoch, started_ns, last_before, last_old,"
    " others, hot_files, hot_bytes, warm_files, warm_bytes, cold_files, cold_bytes);"
    "CREATE TABLE pins(inode INTEGER PRIMARY KEY, class INTEGER);";

int heat_table_next(struct sql_rows *rows, struct heat_row *row)
{
    int result = sql_next(rows);
    if (result > 0)
        *row = (struct heat_row){.inode = sql_int(rows, 0),
                                 .period = sql_int(rows, 1),
                                 .popularity = sql_real(rows, 2),
                                 .reads = sql_int(rows, 3),
                                 .writes = sql_int(rows, 4),
                                 .rank = MIN((uint64_t)sql_int(rows, 5), HEAT_COLD),
                                 .read_intensive = sql_int(rows, 6),
                                 .write_intensive = sql_int(rows, 7)};
    return result;
}

int heat_table_get(struct sql *sql, uint64_t inode, struct heat_row *row)
{
    AUTO(sql_done)
    struct sql_rows *rows = sql_query(sql, "SELECT * FROM heat WHERE inode = ?", SQL_INT(inode));
    int result = heat_table_next(rows, row);
    return result == 0 ? -ENOENT : MIN(result, 0);
}

int heat_table_put(struct sql *sql, const struct heat_row *row)
{
    TRY(sql_run(sql, "REPLACE INTO heat VALUES(?, ?, ?, ?, ?, ?, ?, ?)", SQL_INT(row->inode),
                SQL_INT(row->period), SQL_REAL(row->popularity), SQL_INT(row->reads),
                SQL_INT(row->writes), SQL_INT(row->rank), SQL_INT(row->read_intensive),
                SQL_INT(row->write_intensive)));
    return 0;
}

int heat_table_delete(struct sql *sql, uint64_t inode)
{
    TRY(sql_run(sql, "DELETE FROM heat WHERE inode = ?", SQL_INT(inode)));
    return 0;
}

struct sql_rows *heat_table_all(struct sql *sql)
{
    return sql_query(sql, "SELECT * FROM heat");
}

int heat_state_get(struct sql *sql, struct heat_state *state)
{
    AUTO(sql_done) struct sql_rows *rows = sql_query(sql, "SELECT * FROM heat_state");
    int result = sql_next(rows);
    if (result <= 0)
        return result ?: -ENOENT;
    *state = (struct heat_state){.period = sql_int(rows, 1),
                                 .started_ns = sql_int(rows, 2),
                                 .last_before = sql_int(rows, 3),
                                 .last_old = sql_int(rows, 4),
                                 .census.others = sql_int(rows, 5)};
    for (int i = 0; i < HEAT_CLASSES; i++) {
        state->census.files[i] = sql_int(rows, 6 + 2 * i);
        state->census.bytes[i] = sql_int(rows, 7 + 2 * i);
    }
    return 0;
}

int heat_state_put(struct sql *sql, const struct heat_state *state)
{
    const uint64_t *files = state->census.files;
    const uint64_t *bytes = state->census.bytes;
    TRY(sql_run(sql, "REPLACE INTO heat_state VALUES(1, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                SQL_INT(state->period), SQL_INT(state->started_ns), SQL_INT(state->last_before),
                SQL_INT(state->last_old), SQL_INT(state->census.others), SQL_INT(files[HEAT_HOT]),
                SQL_INT(bytes[HEAT_HOT]), SQL_INT(files[HEAT_WARM]), SQL_INT(bytes[HEAT_WARM]),
                SQL_INT(files[HEAT_COLD]), SQL_INT(bytes[HEAT_COLD])));
    return 0;
}

int heat_pin_get(struct sql *sql, uint64_t inode, enum heat_class *pin)
{
    int64_t value;
    TRY(sql_integer(sql, &value, "SELECT class FROM pins WHERE inode = ?", SQL_INT(inode)));
    *pin = MIN((uint64_t)value, HEAT_AUTO);
    return 0;
}

int heat_pin_put(struct sql *sql, uint64_t inode, enum heat_class pin)
{
    TRY(sql_run(sql, "REPLACE INTO pins VALUES(?, ?)", SQL_INT(inode), SQL_INT(pin)));
    return 0;
}

int heat_pin_delete(struct sql *sql, uint64_t inode)
{
    TRY(sql_run(sql, "DELETE FROM pins WHERE inode = ?", SQL_INT(inode)));
    return 0;
}

int heat_pin_next(struct sql *sql, uint64_t after, uint64_t *inode)
{
    int64_t value;
    TRY(sql_integer(sql, &value, "SELECT min(inode) FROM pins WHERE inode > ?", SQL_INT(after)));
    *inode = value;
    return 0;
}

int heat_count_files(struct sql *sql, uint64_t *files, uint64_t *last_inode)
{
    AUTO(sql_done)
    struct sql_rows *rows =
        sql_query(sql, "SELECT sum(links > 0 AND mode & ? = ?), max(id) FROM inodes",
                  SQL_INT(S_IFMT), SQL_INT(S_IFREG));
    TRY(sql_next(rows));
    *files = sql_int(rows, 0);
    *last_inode = sql_int(rows, 1);
    return 0;
}
