#include "backend/meta/tables/placement.h"

#include <errno.h>
#include <string.h>

#include "backend/meta/tables/redo.h"

const char placement_schema[] =
    "CREATE TABLE epochs(number INTEGER PRIMARY KEY, token INTEGER NOT NULL);"
    "CREATE TABLE pool_counters(one INTEGER PRIMARY KEY, last_file INTEGER, last_disk INTEGER);"
    "CREATE TABLE disks(id INTEGER PRIMARY KEY, serial INTEGER, path BLOB, role INTEGER,"
    " medium INTEGER, limit_bytes INTEGER, location BLOB, missing_since_ns INTEGER,"
    " added_ns INTEGER, capacity_bytes INTEGER, read_errors INTEGER, write_errors INTEGER,"
    " checksum_errors INTEGER);"
    "CREATE TABLE copysets(width INTEGER PRIMARY KEY, members BLOB);"
    "CREATE TABLE stripes(id INTEGER PRIMARY KEY, layout INTEGER, k INTEGER, shards BLOB);"
    "CREATE TABLE segments(id INTEGER PRIMARY KEY, stripe INTEGER, slot INTEGER, stream INTEGER,"
    " sealed INTEGER, length INTEGER, live_bytes INTEGER);";

/* The first of two queries, unless it meets a page that cannot be read. */
static struct sql_rows *query_either(struct sql *sql, const char *original, const char *ditto)
{
    return sql_query(sql, sql_run(sql, original) >= 0 ? original : ditto);
}

#define EPOCHS "SELECT number, token, coalesce(parent_commit, -1) FROM epochs "

static int load_epochs(struct sql *sql, struct pool *pool)
{
    AUTO(sql_done)
    struct sql_rows *rows = query_either(sql, EPOCHS "NOT INDEXED ORDER BY number",
                                         EPOCHS "INDEXED BY epochs_ditto ORDER BY number");
    int result;
    while ((result = sql_next(rows)) > 0)
        pool_load_epoch(
            pool, (struct epoch_record){{sql_int(rows, 0), sql_int(rows, 1)}, sql_int(rows, 2)});
    return result;
}

static int copy_text(struct sql_rows *rows, int column, char *text, size_t size)
{
    size_t length;
    const void *bytes = sql_blob(rows, column, &length);
    if (length >= size)
        return -EBADMSG;
    memcpy(text, bytes, length);
    text[length] = '\0';
    return 0;
}

static int load_disks(struct sql *sql, struct pool *pool)
{
    AUTO(sql_done)
    struct sql_rows *rows = query_either(sql, "SELECT * FROM disks NOT INDEXED ORDER BY id",
                                         "SELECT * FROM disks INDEXED BY disks_ditto ORDER BY id");
    int result;
    while ((result = sql_next(rows)) > 0) {
        struct disk_info info = {.id = sql_int(rows, 0),
                                 .traits = {.role = sql_int(rows, 3),
                                            .medium = sql_int(rows, 4),
                                            .limit_bytes = sql_int(rows, 5)},
                                 .missing_since_ns = sql_int(rows, 7),
                                 .added_ns = sql_int(rows, 8),
                                 .capacity_bytes = sql_int(rows, 9),
                                 .read_errors = sql_int(rows, 10),
                                 .write_errors = sql_int(rows, 11),
                                 .checksum_errors = sql_int(rows, 12)};
        TRY(copy_text(rows, 2, info.path, sizeof info.path));
        TRY(copy_text(rows, 6, info.traits.location, sizeof info.traits.location));
        TRY(pool_load_disk(pool, &info, sql_int(rows, 1)));
    }
    return result;
}

static struct cursor cursor_at(struct sql_rows *rows, int column)
{
    size_t length;
    const void *bytes = sql_blob(rows, column, &length);
    return cursor_over(bytes, length);
}

static int load_copysets(struct sql *sql, struct pool *pool)
{
    AUTO(sql_done) struct sql_rows *rows = sql_query(sql, "SELECT * FROM copysets");
    int result;
    while ((result = sql_next(rows)) > 0) {
        uint64_t width = sql_int(rows, 0);
        uint32_t members[STRIPE_SHARDS_MAX];
        if (width > STRIPE_SHARDS_MAX)
            return -EBADMSG;
        for (struct cursor cursor = cursor_at(rows, 1); cursor.left;) {
            for (size_t i = 0; i < width; i++)
                members[i] = cursor_varint(&cursor);
            TRY(pool_load_copyset(pool, members, width));
        }
    }
    return result;
}

int placement_next_stripe(struct sql_rows *rows, struct stripe_info *info)
{
    int result = sql_next(rows);
    if (result <= 0)
        return result;
    info->id = sql_int(rows, 0);
    info->layout = sql_int(rows, 1);
    info->k = sql_int(rows, 2);
    struct cursor cursor = cursor_at(rows, 3);
    struct cursor written = cursor_at(rows, 4);
    for (info->n = 0; cursor.left && info->n < STRIPE_SHARDS_MAX; info->n++) {
        struct shard_info *shard = &info->shards[info->n];
        shard->disk = cursor_varint(&cursor);
        shard->file = cursor_varint(&cursor);
        shard->blocks = cursor_varint(&cursor);
        shard->stale = cursor_u8(&cursor);
        shard->written = written.left ? cursor_varint(&written) : 1;
    }
    return cursor.failed || cursor.left || written.failed ? -EBADMSG : 1;
}

static int load_stripes(struct sql *sql, struct pool *pool)
{
    AUTO(sql_done) struct sql_rows *rows = sql_query(sql, "SELECT * FROM stripes");
    struct stripe_info info;
    int result;
    while ((result = placement_next_stripe(rows, &info)) > 0)
        TRY(pool_load_stripe(pool, &info));
    return result;
}

static int load_segments(struct sql *sql, struct pool *pool)
{
    AUTO(sql_done) struct sql_rows *rows = sql_query(sql, "SELECT * FROM segments");
    int result;
    while ((result = sql_next(rows)) > 0) {
        struct segment_info info = {.id = sql_int(rows, 0),
                                    .stripe = sql_int(rows, 1),
                                    .slot = sql_int(rows, 2),
                                    .stream = sql_int(rows, 3),
                                    .sealed = sql_int(rows, 4),
                                    .length = sql_int(rows, 5),
                                    .live_bytes = sql_int(rows, 6)};
        TRY(pool_load_segment(pool, &info));
    }
    return result;
}

int placement_load_disks(struct sql *sql, struct pool *pool)
{
    TRY(load_epochs(sql, pool));
    return load_disks(sql, pool);
}

int placement_load(struct sql *sql, struct pool *pool, struct pool_counters *counters)
{
    /* A salvage changes rows of all these, so it must come before any is loaded. */
    TRY(sql_script(sql, "SELECT * FROM copysets; SELECT * FROM stripes; SELECT * FROM segments;"
                        "SELECT * FROM pool_counters; SELECT * FROM settings"));
    TRY(load_copysets(sql, pool));
    TRY(load_stripes(sql, pool));
    TRY(load_segments(sql, pool));
    AUTO(sql_done) struct sql_rows *rows = sql_query(sql, "SELECT * FROM pool_counters");
    if (sql_next(rows) <= 0)
        return -EBADMSG;
    *counters = (struct pool_counters){sql_int(rows, 1), sql_int(rows, 2)};
    return 0;
}

#define LATER(changes, text, ...)                                                                  \
    (redo_add_statement(changes, text,                                                             \
                        (const struct sql_value[]){__VA_ARGS__, {.kind = SQL_KIND_END}}),          \
     0)

static int save_epoch(void *changes, struct epoch_record record)
{
    return LATER(changes, "REPLACE INTO epochs VALUES(?, ?, ?)", SQL_INT(record.epoch.number),
                 SQL_INT(record.epoch.token), SQL_INT(record.parent_commit));
}

static int save_counters(void *changes, struct pool_counters counters)
{
    return LATER(changes, "REPLACE INTO pool_counters VALUES(1, ?, ?)", SQL_INT(counters.last_file),
                 SQL_INT(counters.last_disk));
}

static int save_disk(void *changes, const struct disk_info *info, uint64_t serial)
{
    const struct disk_traits *traits = &info->traits;
    return LATER(changes, "REPLACE INTO disks VALUES(?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                 SQL_INT(info->id), SQL_INT(serial), SQL_NAME(info->path), SQL_INT(traits->role),
                 SQL_INT(traits->medium), SQL_INT(traits->limit_bytes), SQL_NAME(traits->location),
                 SQL_INT(info->missing_since_ns), SQL_INT(info->added_ns),
                 SQL_INT(info->capacity_bytes), SQL_INT(info->read_errors),
                 SQL_INT(info->write_errors), SQL_INT(info->checksum_errors));
}

static int delete_disk(void *changes, uint32_t id)
{
    return LATER(changes, "DELETE FROM disks WHERE id = ?", SQL_INT(id));
}

static int save_copysets(void *changes, const struct copyset_table *table)
{
    if (table->count == 0)
        return LATER(changes, "DELETE FROM copysets WHERE width = ?", SQL_INT(table->width));
    AUTO_BUFFER struct buffer members = {0};
    for (size_t i = 0; i < table->count * table->width; i++)
        buffer_put_varint(&members, table->members[i]);
    return LATER(changes, "REPLACE INTO copysets VALUES(?, ?)", SQL_INT(table->width),
                 SQL_BLOB(members.data, members.length));
}

void placement_encode_shards(const struct stripe_info *info, struct buffer *shards)
{
    for (uint32_t i = 0; i < info->n; i++) {
        buffer_put_varint(shards, info->shards[i].disk);
        buffer_put_varint(shards, info->shards[i].file);
        buffer_put_varint(shards, info->shards[i].blocks);
        buffer_put_u8(shards, info->shards[i].stale);
    }
}

static int save_stripe(void *changes, const struct stripe_info *info)
{
    AUTO_BUFFER struct buffer shards = {0};
    AUTO_BUFFER struct buffer written = {0};
    placement_encode_shards(info, &shards);
    for (uint32_t i = 0; i < info->n; i++)
        buffer_put_varint(&written, info->shards[i].written);
    return LATER(changes, "REPLACE INTO stripes VALUES(?, ?, ?, ?, ?)", SQL_INT(info->id),
                 SQL_INT(info->layout), SQL_INT(info->k), SQL_BLOB(shards.data, shards.length),
                 SQL_BLOB(written.data, written.length));
}

static int delete_stripe(void *changes, uint64_t id)
{
    return LATER(changes, "DELETE FROM stripes WHERE id = ?", SQL_INT(id));
}

static int save_segment(void *changes, const struct segment_info *info)
{
    return LATER(changes, "REPLACE INTO segments VALUES(?, ?, ?, ?, ?, ?, ?)", SQL_INT(info->id),
                 SQL_INT(info->stripe), SQL_INT(info->slot), SQL_INT(info->stream),
                 SQL_INT(info->sealed), SQL_INT(info->length), SQL_INT(info->live_bytes));
}

static int delete_segment(void *changes, uint64_t id)
{
    return LATER(changes, "DELETE FROM segments WHERE id = ?", SQL_INT(id));
}

struct pool_sink placement_sink(struct buffer *changes)
{
    return (struct pool_sink){.epoch = save_epoch,
                              .counters = save_counters,
                              .disk = save_disk,
                              .disk_gone = delete_disk,
                              .copysets = save_copysets,
                              .stripe = save_stripe,
                              .stripe_gone = delete_stripe,
                              .segment = save_segment,
                              .segment_gone = delete_segment,
                              .context = changes};
}
