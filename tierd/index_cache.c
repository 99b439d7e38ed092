#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>
#include <sys/statvfs.h>

#include "backend/base/io.h"
#include "backend/base/log.h"
#include "tierd/index_cache_private.h"

#define ROWS_PER_TRANSACTION (1 << 20)
#define PAGE_BYTES 4096
#define LOG_BYTES_MAX (32 * MIB)

static const char schema[] =
    "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA cache_size = -65536;"
    "BEGIN;"
    "CREATE TABLE IF NOT EXISTS head(id INTEGER);"
    "CREATE TABLE IF NOT EXISTS hashes(prefix INTEGER PRIMARY KEY, blob INTEGER);"
    "CREATE TABLE IF NOT EXISTS features(feature INTEGER PRIMARY KEY, blob INTEGER);"
    "CREATE TABLE IF NOT EXISTS homes(blob INTEGER PRIMARY KEY, inode INTEGER, start INTEGER);"
    "CREATE TABLE IF NOT EXISTS unpublished(key BLOB PRIMARY KEY, value BLOB, crc INTEGER)"
    "  WITHOUT ROWID;"
    "CREATE TABLE IF NOT EXISTS commits(key BLOB, value BLOB, crc INTEGER,"
    "  generation INTEGER PRIMARY KEY);"
    "CREATE TABLE IF NOT EXISTS stopwatch(key BLOB, value BLOB, crc INTEGER,"
    "  id INTEGER PRIMARY KEY);"
    "CREATE TABLE IF NOT EXISTS notes(name TEXT PRIMARY KEY, first INTEGER, last INTEGER)"
    "  WITHOUT ROWID;"
    "COMMIT; BEGIN";

/* The pool keeps room for us in proportion to the disk, which the log must not outgrow. */
static int open_file(struct index_cache *cache, struct error *error)
{
    struct statvfs space;
    uint64_t log_bytes = LOG_BYTES_MAX;

    if (fstatvfs(cache->directory, &space) == 0)
        log_bytes = MIN(MAX((uint64_t)space.f_blocks * space.f_frsize / 1024, 64 * KIB), log_bytes);
    AUTO(free)
    char *script =
        memory_format("PRAGMA journal_size_limit = %d; PRAGMA wal_autocheckpoint = %d;%s",
                      (int)MIN(log_bytes, 4 * MIB), (int)(log_bytes / PAGE_BYTES), schema);
    return database_open(cache->path, script, &cache->sql, error);
}

static int open_empty(struct index_cache *cache, struct error *error)
{
    if (cache->sql)
        sql_close(TAKE(cache->sql));
    database_remove(cache->path);
    return open_file(cache, error);
}

DEFINE_AUTO(index_cache_close)

int index_cache_open(const char *directory, struct index_cache **cache, struct error *error)
{
    AUTO(index_cache_close) struct index_cache *self = NEW(struct index_cache);

    mutex_init(&self->lock, RANK_INDEX_CACHE);
    self->path = memory_format("%s/tier.db", directory);
    self->directory = io_open(AT_FDCWD, directory, O_RDONLY | O_DIRECTORY, 0);
    if (self->directory < 0)
        return error_system(error, self->directory, "cannot open %s", directory);
    if (flock(self->directory, LOCK_EX | LOCK_NB) < 0)
        return error_set(error, -EBUSY, "another tierd is using %s", directory);
    if (open_file(self, NULL) < 0)
        TRY(open_empty(self, error));
    *cache = TAKE(self);
    return 0;
}

void index_cache_close(struct index_cache *cache)
{
    if (cache->sql)
        sql_close(cache->sql);
    io_close(&cache->directory);
    mutex_destroy(&cache->lock);
    free(cache->path);
    free(cache);
}

int index_cache_heal(struct index_cache *cache, struct error *error)
{
    LOCKED(&cache->lock);
    return cache->sql && sql_failure(cache->sql) == 0 ? 0 : open_empty(cache, error);
}

int index_cache_commit(struct index_cache *cache, struct error *error)
{
    ASSERT_LOCKED(&cache->lock);
    return database_checked(sql_script(cache->sql, "COMMIT; BEGIN"), error);
}

int index_cache_flush(struct index_cache *cache, struct error *error)
{
    LOCKED(&cache->lock);
    return index_cache_commit(cache, error);
}

/* Gives 0 for no row. */
static int optional(int result, int64_t value, uint64_t *found, struct error *error)
{
    *found = result == 0 ? value : 0;
    return result == -ENOENT ? 0 : database_checked(result, error);
}

static int set_hint(struct index_cache *cache, uint64_t prefix, uint64_t blob, struct error *error)
{
    TRY_SQL(
        sql_run(cache->sql, "REPLACE INTO hashes VALUES(?1, ?2)", SQL_INT(prefix), SQL_INT(blob)));
    return 0;
}

int index_cache_set_hash(struct index_cache *cache, const struct blob *blob, struct error *error)
{
    ASSERT_LOCKED(&cache->lock);
    return set_hint(cache, bytes_load_u64(blob->hash), blob->number, error);
}

int index_cache_find_hash(struct index_cache *cache, const uint8_t *hash, uint64_t *blob,
                          struct error *error)
{
    LOCKED(&cache->lock);
    int64_t value = 0;
    int result = sql_integer(cache->sql, &value, "SELECT blob FROM hashes WHERE prefix = ?1",
                             SQL_INT(bytes_load_u64(hash)));
    return optional(result, value, blob, error);
}

int index_cache_find_feature(struct index_cache *cache, uint64_t feature, uint64_t *blob,
                             struct error *error)
{
    LOCKED(&cache->lock);
    int64_t value = 0;
    int result = sql_integer(cache->sql, &value, "SELECT blob FROM features WHERE feature = ?1",
                             SQL_INT(feature));
    return optional(result, value, blob, error);
}

int index_cache_find_home(struct index_cache *cache, uint64_t blob, struct catalog_piece *home,
                          struct error *error)
{
    LOCKED(&cache->lock);
    AUTO(sql_done)
    struct sql_rows *rows =
        sql_query(cache->sql, "SELECT inode, start FROM homes WHERE blob = ?1", SQL_INT(blob));
    int found = sql_next(rows);

    *home = (struct catalog_piece){.blob = blob};
    if (found > 0) {
        home->inode = sql_int(rows, 0);
        home->offset = sql_int(rows, 1) & INT64_MAX;
    }
    return database_checked(MIN(found, 0), error);
}

int index_cache_set_home(struct index_cache *cache, const struct catalog_piece *home,
                         struct error *error)
{
    LOCKED(&cache->lock);
    TRY_SQL(sql_run(cache->sql, "REPLACE INTO homes VALUES(?1, ?2, ?3)", SQL_INT(home->blob),
                    SQL_INT(home->inode), SQL_INT(home->offset)));
    return 0;
}

int index_cache_set_sketch(struct index_cache *cache, uint64_t blob, const struct sketch *sketch,
                           struct error *error)
{
    LOCKED(&cache->lock);
    for (size_t i = 0; i < sketch->count; i++)
        TRY_SQL(sql_run(cache->sql, "REPLACE INTO features VALUES(?1, ?2)",
                        SQL_INT(sketch->features[i]), SQL_INT(blob)));
    return 0;
}

int index_cache_forget_blob(struct index_cache *cache, const struct blob *blob, struct error *error)
{
    LOCKED(&cache->lock);
    TRY_SQL(sql_run(cache->sql, "DELETE FROM hashes WHERE prefix = ?1 AND blob = ?2",
                    SQL_INT(bytes_load_u64(blob->hash)), SQL_INT(blob->number)));
    TRY_SQL(sql_run(cache->sql, "DELETE FROM homes WHERE blob = ?1", SQL_INT(blob->number)));
    return 0;
}

int index_cache_tidy(struct index_cache *cache, struct error *error)
{
    LOCKED(&cache->lock);
    TRY_SQL(sql_run(cache->sql, "DELETE FROM features WHERE blob NOT IN (SELECT blob FROM homes)"));
    return index_cache_commit(cache, error);
}

struct rebuild {
    struct index_cache *cache;
    const struct progress *progress;
    uint64_t rows;
    /* Rows come by the numbers of blobs and then of inodes, which tell how far it is. */
    uint64_t next_blob;
    uint64_t done;
    uint64_t total;
    struct hint {
        int64_t prefix;
        uint64_t blob;
    } * hints;
    size_t hint_count;
};

static int count_row(struct rebuild *rebuild, struct error *error)
{
    if (++rebuild->rows % ROWS_PER_TRANSACTION == 0)
        TRY(index_cache_flush(rebuild->cache, error));
    if (rebuild->rows % 4096 == 0 &&
        progress_report(rebuild->progress, PROGRESS_COUNTING("indexing"), rebuild->done,
                        rebuild->total) < 0)
        return error_set(error, -ECANCELED, "interrupted");
    return 0;
}

static int compare_hints(const void *a, const void *b)
{
    int64_t one = ((const struct hint *)a)->prefix;
    int64_t other = ((const struct hint *)b)->prefix;
    return (one > other) - (one < other);
}

/* In order, so that a table larger than the cache is swept once for a million rows, not for each.
 */
static int store_hints(struct rebuild *rebuild, struct error *error)
{
    qsort(rebuild->hints, rebuild->hint_count, sizeof *rebuild->hints, compare_hints);
    for (size_t i = 0; i < rebuild->hint_count; i++) {
        TRY(count_row(rebuild, error));
        LOCKED(&rebuild->cache->lock);
        TRY(set_hint(rebuild->cache, rebuild->hints[i].prefix, rebuild->hints[i].blob, error));
    }
    rebuild->hint_count = 0;
    return 0;
}

static int rebuild_hash(void *context, const struct blob *blob, struct error *error)
{
    struct rebuild *rebuild = context;
    rebuild->done = blob->number;
    rebuild->hints[rebuild->hint_count++] =
        (struct hint){(int64_t)bytes_load_u64(blob->hash), blob->number};
    return rebuild->hint_count == ROWS_PER_TRANSACTION ? store_hints(rebuild, error) : 0;
}

static int rebuild_home(void *context, const struct catalog_piece *piece, struct error *error)
{
    struct rebuild *rebuild = context;
    rebuild->done = rebuild->next_blob + piece->inode;
    TRY(count_row(rebuild, error));
    return index_cache_set_home(rebuild->cache, piece, error);
}

static int recorded_head(struct index_cache *cache, int64_t *id)
{
    LOCKED(&cache->lock);
    return sql_integer(cache->sql, id, "SELECT id FROM head");
}

static int record_head(struct index_cache *cache, uint64_t id, struct error *error)
{
    LOCKED(&cache->lock);
    TRY_SQL(sql_script(cache->sql, "DELETE FROM head; DELETE FROM unpublished"));
    TRY_SQL(sql_run(cache->sql, "INSERT INTO head VALUES(?1)", SQL_INT(id)));
    return index_cache_commit(cache, error);
}

/* With no head recorded, the file is new or holds only the hints of an interrupted rebuild. */
static int start_again(struct index_cache *cache, bool has_head, struct error *error)
{
    LOCKED(&cache->lock);
    return has_head ? open_empty(cache, error) : 0;
}

int index_cache_follow(struct index_cache *cache, struct catalog *head,
                       const struct progress *progress, struct error *error)
{
    const struct commit *commit = catalog_commit(head);

    int64_t id;

    bool known = recorded_head(cache, &id) == 0;
    if (known && (uint64_t)id == commit->id)
        return 0;
    if (!known || (uint64_t)id != commit->parent_id) {
        if (commit->run_count > 0)
            log_info("rebuilding tier.db from the backup's catalog");
        TRY(start_again(cache, known, error));
        AUTO(free) struct hint *hints = memory_resize(NULL, ROWS_PER_TRANSACTION, sizeof *hints);
        struct rebuild rebuild = {.cache = cache,
                                  .progress = progress,
                                  .next_blob = commit->next_blob,
                                  .total = commit->next_blob + commit->next_inode,
                                  .hints = hints};
        TRY(blob_each(head, rebuild_hash, &rebuild, error));
        TRY(store_hints(&rebuild, error));
        TRY(catalog_pieces(head, 0, 0, rebuild_home, &rebuild, error));
    }
    if (commit->id != 0)
        TRY(index_cache_keep_commit(cache, commit, error));
    return record_head(cache, commit->id, error);
}

int index_cache_keep_commit(struct index_cache *cache, const struct commit *commit,
                            struct error *error)
{
    AUTO_BUFFER struct buffer value = {0};
    commit_encode(commit, &value);
    struct row row = {(const uint8_t *)"C", 1, value.data, value.length};

    LOCKED(&cache->lock);
    TRY_SQL(sql_run(cache->sql, "REPLACE INTO commits VALUES(?1, ?2, ?3, ?4)", DATABASE_ROW(&row),
                    SQL_INT(commit->generation)));
    return 0;
}

int index_cache_recall_commit(struct index_cache *cache, uint64_t generation, struct commit *commit,
                              struct error *error)
{
    LOCKED(&cache->lock);
    AUTO(sql_done)
    struct sql_rows *rows =
        sql_query(cache->sql, "SELECT key, value, crc FROM commits WHERE generation = ?1",
                  SQL_INT(generation));
    struct row row;

    int found = database_next_row(cache->sql, rows, &row, error);
    if (found <= 0)
        return found;
    return commit_decode(row.value, row.value_length, commit) == 0 &&
           commit->generation == generation;
}

int index_cache_forget_commit(struct index_cache *cache, uint64_t generation, struct error *error)
{
    LOCKED(&cache->lock);
    TRY_SQL(sql_run(cache->sql, "DELETE FROM commits WHERE generation = ?1", SQL_INT(generation)));
    return 0;
}

int index_cache_keep_stopwatch(struct index_cache *cache, uint64_t id,
                               const struct stopwatch *reading, struct error *error)
{
    AUTO_BUFFER struct buffer value = {0};
    stopwatch_encode(reading, &value);
    struct row row = {(const uint8_t *)&id, sizeof id, value.data, value.length};

    LOCKED(&cache->lock);
    if (!cache->sql)
        return database_checked(-EIO, error);
    TRY_SQL(
        sql_run(cache->sql, "REPLACE INTO stopwatch VALUES(?1, ?2, ?3, 1)", DATABASE_ROW(&row)));
    return 0;
}

int index_cache_recall_stopwatch(struct index_cache *cache, uint64_t id, struct stopwatch *reading,
                                 struct error *error)
{
    LOCKED(&cache->lock);
    AUTO(sql_done)
    struct sql_rows *rows =
        sql_query(cache->sql, "SELECT key, value, crc FROM stopwatch WHERE key = ?1",
                  SQL_BLOB(&id, sizeof id));
    struct row row;

    int found = database_next_row(cache->sql, rows, &row, error);
    if (found <= 0)
        return found;
    struct cursor cursor = cursor_over(row.value, row.value_length);
    *reading = stopwatch_decode(&cursor);
    return !cursor.failed;
}

int index_cache_note(struct index_cache *cache, const char *name, int64_t now_ns, int64_t *first_ns,
                     struct error *error)
{
    LOCKED(&cache->lock);
    TRY_SQL(sql_run(cache->sql,
                    "INSERT INTO notes VALUES(?1, ?2, ?2) "
                    "ON CONFLICT DO UPDATE SET last = ?2, first = min(first, ?2)",
                    SQL_TEXT(name), SQL_INT(now_ns)));
    TRY_SQL(sql_integer(cache->sql, first_ns, "SELECT first FROM notes WHERE name = ?1",
                        SQL_TEXT(name)));
    return 0;
}

int index_cache_has_note(struct index_cache *cache, const char *name, struct error *error)
{
    LOCKED(&cache->lock);
    int64_t count;
    TRY_SQL(sql_integer(cache->sql, &count, "SELECT count(*) FROM notes WHERE name = ?1",
                        SQL_TEXT(name)));
    return count > 0;
}

int index_cache_expire_notes(struct index_cache *cache, const char *prefix, int64_t kept_ns,
                             struct error *error)
{
    LOCKED(&cache->lock);
    TRY_SQL(sql_run(cache->sql, "DELETE FROM notes WHERE instr(name, ?1) = 1 AND last != ?2",
                    SQL_TEXT(prefix), SQL_INT(kept_ns)));
    return index_cache_commit(cache, error);
}
