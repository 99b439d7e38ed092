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

struct work_queue {
    struct queued_directory *directories;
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

int work_queue_open(struct work_queue **queue, struct error *error)
{
    AUTO(work_queue_close) struct work_queue *opened = NEW(struct work_queue);
    mutex_init(&opened->lock, RANK_RESTORE_QUEUE);
    work_queue_add_directory(opened, &(struct queued_entry){.inode = CATALOG_ROOT, .name = "."});
    TRY(sql_open_file("", &opened->sql, error));
    TRY(checked(sql_script(opened->sql, schema), error));
    *queue = TAKE(opened);
    return 0;
}

void work_queue_close(struct work_queue *queue)
{
    if (queue->rows)
        sql_done(queue->rows);
    if (queue->sql)
        sql_close(queue->sql);
    for (size_t i = 0; i < queue->directory_count; i++)
        free(queue->directories[i].name);
    free(queue->directories);
    mutex_destroy(&queue->lock);
    free(queue);
}

void work_queue_add_directory(struct work_queue *queue, const struct queued_entry *entry)
{
    APPEND(queue->directories, queue->directory_count,
           (struct queued_directory){entry->directory, entry->inode, memory_string(entry->name)});
}

size_t work_queue_directory_count(const struct work_queue *queue)
{
    return queue->directory_count;
}

const struct queued_directory *work_queue_directory(const struct work_queue *queue, size_t index)
{
    REQUIRE(index < queue->directory_count);
    return &queue->directories[index];
}

char *work_queue_path(const struct work_queue *queue, size_t directory, const char *name)
{
    size_t start = 0;
    for (size_t at = directory; at > 0; at = queue->directories[at].parent)
        start += strlen(queue->directories[at].name) + 1;
    char *path = memory_zeroed(start + strlen(name) + 1, 1);
    memcpy(path + start, name, strlen(name) + 1);
    for (size_t at = directory; at > 0; at = queue->directories[at].parent) {
        size_t length = strlen(queue->directories[at].name);
        path[--start] = '/';
        start -= length;
        memcpy(path + start, queue->directories[at].name, length);
    }
    return path;
}

int work_queue_add_entry(struct work_queue *queue, struct queued_entry *entry, bool linked,
                         struct error *error)
{
    LOCKED(&queue->lock);
    entry->number = ++queue->entry_count;
    int result = sql_run(queue->sql, "INSERT INTO entries VALUES (?1, ?2, ?3, ?4, ?5)",
                         SQL_INT(entry->number), SQL_INT(entry->directory), SQL_INT(entry->inode),
                         SQL_BLOB(entry->name, strlen(entry->name)), SQL_INT(entry->is_link));
    if (result >= 0 && linked)
        result = sql_run(queue->sql, "INSERT OR IGNORE INTO links VALUES (?1, ?2)",
                         SQL_INT(entry->inode), SQL_INT(entry->number));
    return checked(MIN(result, 0), error);
}

uint64_t work_queue_entry_count(const struct work_queue *queue)
{
    return queue->entry_count;
}

static int load_entry(struct work_queue *queue, uint64_t number, struct queued_entry *entry)
{
    AUTO(sql_done)
    struct sql_rows *rows = sql_query(
        queue->sql, "SELECT directory, inode, name, is_link FROM entries WHERE number = ?1",
        SQL_INT(number));
    if (sql_next(rows) != 1)
        return -EIO;
    size_t length;
    const void *name = sql_blob(rows, 2, &length);
    *entry =
        (struct queued_entry){number, sql_int(rows, 0), sql_int(rows, 1), "", sql_int(rows, 3)};
    memcpy(entry->name, name, MIN(length, NAME_MAX));
    return 0;
}

int work_queue_entry(struct work_queue *queue, uint64_t number, struct queued_entry *entry,
                     struct error *error)
{
    LOCKED(&queue->lock);
    return checked(load_entry(queue, number, entry), error);
}

int work_queue_find_link(struct work_queue *queue, uint64_t inode, struct queued_entry *entry,
                         struct error *error)
{
    LOCKED(&queue->lock);
    int64_t number;
    int result = sql_integer(queue->sql, &number, "SELECT entry FROM links WHERE inode = ?1",
                             SQL_INT(inode));
    if (result == -ENOENT)
        return 0;
    TRY(checked(result < 0 ? result : load_entry(queue, number, entry), error));
    return 1;
}

int work_queue_add_piece(struct work_queue *queue, unsigned round, const struct queued_piece *piece,
                         const struct blob_frame *frame, struct error *error)
{
    LOCKED(&queue->lock);
    REQUIRE(round >= queue->next_round);
    int result =
        sql_run(queue->sql, "INSERT INTO pieces VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)",
                SQL_INT(round), SQL_INT(frame->pack), SQL_INT(frame->offset), SQL_INT(piece->entry),
                SQL_INT(piece->offset), SQL_INT(piece->length), SQL_INT(piece->blob));
    return checked(MIN(result, 0), error);
}

static int advance(struct work_queue *queue, struct error *error)
{
    int result = sql_next(queue->rows);
    if (result <= 0)
        sql_done(TAKE(queue->rows));
    return checked(result, error);
}

int work_queue_next_batch(struct work_queue *queue, unsigned round, struct work_queue_batch *batch,
                          struct error *error)
{
    LOCKED(&queue->lock);
    batch->count = 0;
    if (round >= queue->next_round) {
        REQUIRE(!queue->rows);
        queue->next_round = round + 1;
        queue->rows = sql_query(queue->sql,
                                "SELECT pack, frame, entry, offset, blob, length FROM pieces "
                                "WHERE round = ?1 ORDER BY pack, frame, entry, offset",
                                SQL_INT(round));
        TRY(advance(queue, error));
    }
    int64_t pack = queue->rows ? sql_int(queue->rows, 0) : 0;
    int64_t frame = queue->rows ? sql_int(queue->rows, 1) : 0;
    while (queue->rows && batch->count < WORK_QUEUE_BATCH_MAX && sql_int(queue->rows, 0) == pack &&
           sql_int(queue->rows, 1) == frame) {
        struct sql_rows *rows = queue->rows;
        batch->pieces[batch->count++] = (struct queued_piece){sql_int(rows, 2), sql_int(rows, 3),
                                                              sql_int(rows, 4), sql_int(rows, 5)};
        TRY(advance(queue, error));
    }
    return 0;
}
