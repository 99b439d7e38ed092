#include "tierd/database.h"

#include <errno.h>
#include <unistd.h>

int database_open(const char *path, const char *script, struct sql **sql, struct error *error)
{
    TRY(sql_open_file(path, sql, error));
    if (sql_script(*sql, "PRAGMA locking_mode = EXCLUSIVE; PRAGMA secure_delete = OFF") == 0 &&
        sql_script(*sql, script) == 0)
        return 0;
    sql_close(TAKE(*sql));
    return error_set(error, -EIO, "cannot use %s: is its disk full or failing?", path);
}

void database_remove(const char *path)
{
    AUTO(free) char *log = memory_format("%s-wal", path);

    /* If either stays, the next use of the file says so. */
    (void)unlink(log);
    (void)unlink(path);
}

int database_checked(int result, struct error *error)
{
    if (result >= 0)
        return result;
    return error_set(error, -EIO,
                     "tierd cannot use its working files: is their disk full or failing?");
}

uint32_t database_row_crc(const struct row *row)
{
    uint32_t crc = bytes_crc(row->value != NULL, row->key, row->key_length);
    return row->value ? bytes_crc(crc, row->value, row->value_length) : crc;
}

int database_next_row(struct sql *sql, struct sql_rows *rows, struct row *row, struct error *error)
{
    int found = sql_next(rows);
    if (found <= 0)
        return database_checked(found, error);

    int64_t check = sql_int(rows, 2);
    row->key = sql_blob(rows, 0, &row->key_length);
    row->value = sql_blob(rows, 1, &row->value_length);
    if (check % 2 == 0)
        row->value = NULL;
    if (check / 2 != database_row_crc(row))
        return database_checked(sql_fail(sql, "a row of tierd's has a wrong checksum"), error);
    return 1;
}
