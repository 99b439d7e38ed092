#include "backend/restore/work_queue.h"

#include <errno.h>
#include <string.h>

#include "backend/base/thread.h"
#include "backend/meta/tables/sql.h"

static const char schema[] =
    "PRAGMA journal_mode = OFF; PRAGMA secure_delete = OFF; PRAGMA cache_size = -32768;"
    "CREATE TABLE entries (number INTEGER PRIMARY KEY, directory, inode, name, is_link);"
    "CREATE TABLE links (inode INTEGER PRIMARY KEY, entry);"
    "CREATE TABLE pieces (round, pack, frame, entry, offset, length, blob);"
    "BEGIN";

struct agenda {
    struct agenda_directory *directories;
    size_t directory_count;
    uint64_t entry_count;

    struct mutex lock;
    struct sql *sql;
    unsigned next_round;   /* those below it have been started */
    struct sql_rows *rows; /* stands on the next piece of the running round, or is NULL */
};

static int checked(int result, struct error *error)
{
    if (result < 0)
        return error_set(error, -ENOSPC,
                         "cannot keep the list of files to restore; point TMPDIR at free space");
    return result;
}

int agenda_open(struct agenda **agenda, struct error *error)
{
    AUTO(agenda_close) struct agenda *opened = NEW(struct agenda);
    mutex_init(&opened->lock, RANK_RESTORE_QUEUE);
    agenda_add_directory(opened, &(struct agenda_entry){.inode = CATALOG_ROOT, .name = "."});
    TRY(sql_open_file("", &opened->sql, error));
    TRY(checked(sql_script(opened->sql, schema), error));
    *agenda = TAKE(opened);
    return 0;
}

void agenda_close(struct agenda *agenda)
{
    if (agenda->rows)
        sql_done(agenda->rows);
    if (agenda->sql)
        sql_close(agenda->sql);
    for (size_t i = 0; i < agenda->directory_count; i++)
        free(agenda->directories[i].name);
    free(agenda->directories);
    mutex_destroy(&agenda->lock);
    free(agenda);
}

void agenda_add_directory(struct agenda *agenda, const struct agenda_entry *entry)
{
    APPEND(agenda->directories, agenda->directory_count,
           (struct agenda_directory){entry->directory, entry->inode, memory_string(entry->name)});
}

size_t agenda_directory_count(const struct agenda *agenda)
{
    return agenda->directory_count;
}

const struct agenda_directory *agenda_directory(const struct agenda *agenda, size_t index)
{
    REQUIRE(index < agenda->directory_count);
    return &agenda->directories[index];
}

char *agenda_path(const struct agenda *agenda, size_t directory, const char *name)
{
    size_t start = 0;
    for (size_t at = directory; at > 0; at = agenda->directories[at].parent)
        start += strlen(agenda->directories[at].name) + 1;
    char *path = memory_zeroed(start + strlen(name) + 1, 1);
    memcpy(path + start, name, strlen(name) + 1);
    for (size_t at = directory; at > 0; at = agenda->directories[at].parent) {
        size_t length = strlen(agenda->directories[at].name);
        path[--start] = '/';
        start -= length;
        memcpy(path + start, agenda->directories[at].name, length);
    }
    return path;
}

int agenda_add_entry(struct agenda *agenda, struct agenda_entry *entry, bool linked,
                     struct error *error)
{
    LOCKED(&agenda->lock);
    entry->number = ++agenda->entry_count;
    int result = sql_run(agenda->sql, "INSERT INTO entries VALUES (?1, ?2, ?3, ?4, ?5)",
                         SQL_INT(entry->number), SQL_INT(entry->directory), SQL_INT(entry->inode),
                         SQL_BLOB(entry->name, strlen(entry->name)), SQL_INT(entry->is_link));
    if (result >= 0 && linked)
        result = sql_run(agenda->sql, "INSERT OR IGNORE INTO links VALUES (?1, ?2)",
                         SQL_INT(entry->inode), SQL_INT(entry->number));
    return checked(MIN(result, 0), error);
}

uint64_t agenda_entry_count(const struct agenda *agenda)
{
    return agenda->entry_count;
}

static int load_entry(struct agenda *agenda, uint64_t number, struct agenda_entry *entry)
{
    AUTO(sql_done)
    struct sql_rows *rows = sql_query(
        agenda->sql, "SELECT directory, inode, name, is_link FROM entries WHERE number = ?1",
        SQL_INT(number));
    if (sql_next(rows) != 1)
        return -EIO;
    size_t length;
    const void *name = sql_blob(rows, 2, &length);
    *entry =
        (struct agenda_entry){number, sql_int(rows, 0), sql_int(rows, 1), "", sql_int(rows, 3)};
    memcpy(entry->name, name, MIN(length, NAME_MAX));
    return 0;
}

int agenda_entry(struct agenda *agenda, uint64_t number, struct agenda_entry *entry,
                 struct error *error)
{
    LOCKED(&agenda->lock);
    return checked(load_entry(agenda, number, entry), error);
}

int agenda_find_link(struct agenda *agenda, uint64_t inode, struct agenda_entry *entry,
                     struct error *error)
{
    LOCKED(&agenda->lock);
    int64_t number;
    int result = sql_integer(agenda->sql, &number, "SELECT entry FROM links WHERE inode = ?1",
                             SQL_INT(inode));
    if (result == -ENOENT)
        return 0;
    TRY(checked(result < 0 ? result : load_entry(agenda, number, entry), error));
    return 1;
}

int agenda_add_piece(struct agenda *agenda, unsigned round, const struct agenda_piece *piece,
                     const struct blob_frame *frame, struct error *error)
{
    LOCKED(&agenda->lock);
    REQUIRE(round >= agenda->next_round);
    int result =
        sql_run(agenda->sql, "INSERT INTO pieces VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)",
                SQL_INT(round), SQL_INT(frame->pack), SQL_INT(frame->offset), SQL_INT(piece->entry),
                SQL_INT(piece->offset), SQL_INT(piece->length), SQL_INT(piece->blob));
    return checked(MIN(result, 0), error);
}

static int advance(struct agenda *agenda, struct error *error)
{
    int result = sql_next(agenda->rows);
    if (result <= 0)
        sql_done(TAKE(agenda->rows));
    return checked(result, error);
}

int agenda_next_batch(struct agenda *agenda, unsigned round, struct agenda_batch *batch,
                      struct error *error)
{
    LOCKED(&agenda->lock);
    batch->count = 0;
    if (round >= agenda->next_round) {
        REQUIRE(!agenda->rows);
        agenda->next_round = round + 1;
        agenda->rows = sql_query(agenda->sql,
                                 "SELECT pack, frame, entry, offset, blob, length FROM pieces "
                                 "WHERE round = ?1 ORDER BY pack, frame, entry, offset",
                                 SQL_INT(round));
        TRY(advance(agenda, error));
    }
    int64_t pack = agenda->rows ? sql_int(agenda->rows, 0) : 0;
    int64_t frame = agenda->rows ? sql_int(agenda->rows, 1) : 0;
    while (agenda->rows && batch->count < AGENDA_BATCH_MAX && sql_int(agenda->rows, 0) == pack &&
           sql_int(agenda->rows, 1) == frame) {
        struct sql_rows *rows = agenda->rows;
        batch->pieces[batch->count++] = (struct agenda_piece){sql_int(rows, 2), sql_int(rows, 3),
                                                              sql_int(rows, 4), sql_int(rows, 5)};
        TRY(advance(agenda, error));
    }
    return 0;
}
