/* What tierd's two SQLite files have in common. Either can be deleted at any time. */
#ifndef TIERFS_TIERD_DATABASE_H
#define TIERFS_TIERD_DATABASE_H

#include "backend/archive/block.h"
#include "backend/meta/tables/sql.h"

/* Opens or creates the file, and runs `script`. */
int database_open(const char *path, const char *script, struct sql **sql, struct error *error);
void database_remove(const char *path);

/* Gives a failure of sql.h, which has no message, one. */
int database_checked(int result, struct error *error);
#define TRY_SQL(call) TRY(database_checked(call, error))

/*
 * These files are on one unchecked disk, so whatever goes from them into the bucket is stored as
 * the three columns key, value and CRC.
 */
uint32_t database_row_crc(const struct row *row);
#define DATABASE_ROW(row)                                                                          \
    SQL_BLOB((row)->key, (row)->key_length),                                                       \
        SQL_BLOB((row)->value ? (row)->value : (row)->key, (row)->value_length),                   \
        SQL_INT(database_row_crc(row) * (int64_t)2 + ((row)->value != NULL))
/* 1 with the next row of a query for those columns, or 0 at the end. */
int database_next_row(struct sql *sql, struct sql_rows *rows, struct row *row, struct error *error);

#endif
