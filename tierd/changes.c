#include "tierd/changes.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#include "backend/archive/merge.h"

struct changes {
    struct sql *sql;
    char *path;
    struct catalog *head;
};

/* Nothing is ever committed, so a small generation stays in memory. */
static const char schema[] =
    "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -32768; BEGIN;"
    "CREATE TABLE changes(key BLOB PRIMARY KEY, value BLOB, crc INTEGER) WITHOUT ROWID";

int changes_open(const char *directory, struct catalog *head, struct changes **changes,
                 struct error *error)
{
    AUTO(changes_close) struct changes *self = NEW(struct changes);

    self->head = head;
    self->path = memory_format("%s/scratch.db", directory);
    database_remove(self->path);
    TRY(database_open(self->path, schema, &self->sql, error));
    *changes = TAKE(self);
    return 0;
}

void changes_close(struct changes *changes)
{
    if (changes->sql)
        sql_close(changes->sql);
    database_remove(changes->path);
    free(changes->path);
    free(changes);
}

struct sql *changes_sql(struct changes *changes)
{
    return changes->sql;
}

int changes_put_row(void *changes, const struct row *row, struct error *error)
{
    TRY_SQL(sql_run(changes_sql(changes), "REPLACE INTO changes VALUES(?1, ?2, ?3)",
                    DATABASE_ROW(row)));
    return 0;
}

int changes_put(struct changes *changes, const struct row_key *key, const struct buffer *value,
                struct error *error)
{
    struct row row = row_of(key, value);
    return changes_put_row(changes, &row, error);
}

int changes_put_piece(struct changes *changes, const struct catalog_piece *piece,
                      struct error *error)
{
    struct row_key key = row_key_piece(piece->inode, piece->offset + piece->length);
    AUTO_BUFFER struct buffer value = {0};

    row_encode_piece(piece, &value);
    return changes_put(changes, &key, &value, error);
}

int changes_has(struct changes *changes, const struct row_key *key, struct error *error)
{
    int64_t count;
    TRY_SQL(sql_integer(changes->sql, &count, "SELECT count(*) FROM changes WHERE key = ?1",
                        SQL_BLOB(key->bytes, key->length)));
    return count > 0;
}

static int delete_row(void *changes, const struct row *row, struct error *error)
{
    return changes_put_row(changes, &(struct row){row->key, row->key_length, NULL, 0}, error);
}

int changes_delete_all(struct changes *changes, const struct row_key *from, size_t prefix_length,
                       struct error *error)
{
    return catalog_rows(changes->head, from, prefix_length, delete_row, changes, error);
}

int changes_clear_deleted(struct changes *changes, struct error *error)
{
    struct row_key first = row_key(ROWS_INODE, 0);
    struct row_key last = row_key(ROWS_INODE, UINT64_MAX);
    AUTO(sql_done)
    struct sql_rows *rows =
        sql_query(changes->sql, "SELECT key, value, crc FROM changes WHERE key BETWEEN ?1 AND ?2",
                  SQL_BLOB(first.bytes, first.length), SQL_BLOB(last.bytes, last.length));
    struct row row;
    int result;

    while ((result = database_next_row(changes->sql, rows, &row, error)) > 0) {
        if (row.value)
            continue;
        struct row_key pieces = row_key(ROWS_PIECE, row_number(&row));
        struct row_key xattrs = row_key(ROWS_XATTR, row_number(&row));
        TRY(changes_delete_all(changes, &pieces, ROW_KEY_HEAD, error));
        TRY(changes_delete_all(changes, &xattrs, ROW_KEY_HEAD, error));
    }
    return result;
}

/* Adds a row to the commit's sums or, with a sign of -1, takes it out. */
static int tally(struct commit *commit, const struct row *row, int64_t sign, struct error *error)
{
    struct catalog_inode inode;
    struct catalog_piece piece;
    struct blob_pack pack;

    if (row->value && row->key[0] == ROWS_INODE) {
        TRY(row_decode_inode(row, &inode, NULL, error));
        commit->inodes += sign;
        commit->bytes += S_ISREG(inode.mode) ? sign * inode.size : 0;
        commit->next_inode = MAX(commit->next_inode, inode.inode + 1);
    } else if (row->value && row->key[0] == ROWS_PIECE) {
        TRY(row_decode_piece(row, &piece, error));
        commit->missing_bytes += piece.blob == 0 ? sign * piece.length : 0;
        commit->losses += piece.blob == 0 && sign > 0;
    } else if (row->value && row->key[0] == ROWS_PACK) {
        TRY(row_decode_pack(row, &pack, error));
        commit->pack_bytes += sign * pack.size;
    }
    return 0;
}

static int write_row(struct changes *changes, const struct row *row, struct commit *commit,
                     struct run_writer *writer, struct error *error)
{
    struct row_key key = {.length = row->key_length};
    AUTO_BUFFER struct buffer value = {0};

    REQUIRE(key.length <= sizeof key.bytes);
    memcpy(key.bytes, row->key, key.length);
    int result = catalog_get(changes->head, &key, &value, error);
    if (result != -ENOENT)
        TRY(result);

    struct row old = row_of(&key, result == 0 ? &value : NULL);
    if (row_same_value(&old, row))
        return 0;
    TRY(tally(commit, &old, -1, error));
    TRY(tally(commit, row, 1, error));
    return run_writer_add(writer, row, error);
}

int changes_write(struct changes *changes, struct commit *commit, struct run **run,
                  struct error *error)
{
    AUTO(run_writer_free) struct run_writer *writer = NULL;
    AUTO(sql_done)
    struct sql_rows *rows =
        sql_query(changes->sql, "SELECT key, value, crc FROM changes ORDER BY key");
    struct row row;
    int result;

    TRY(run_writer_new(catalog_archive(changes->head), &writer, error));
    while ((result = database_next_row(changes->sql, rows, &row, error)) > 0)
        TRY(write_row(changes, &row, commit, writer, error));
    TRY(result);
    return run_writer_finish(writer, run, error);
}
