#include "backend/meta/salvage.h"

#include <errno.h>
#include <sqlite3.h>

#include "backend/base/log.h"
#include "backend/base/map.h"
#include "backend/meta/bootstrap.h"
#include "backend/meta/reconcile.h"
#include "backend/meta/remap.h"
#include "backend/meta/tables/ditto.h"
#include "backend/meta/tables/values.h"
#include "backend/meta/vfs.h"

/* More than this is not a few bad sectors, and what is left of the disk is best not written to. */
#define LOST_PAGES_MAX 256

/*
 * A scan compares no keys, so it gets past a lost page if it is given any page of the right kind.
 * Nothing says which kind that is, so each is tried until SQLite accepts one. The numbers are
 * those of its file format.
 */
enum stand_in {
    STAND_IN_INDEX_LEAF = 0x0a,
    STAND_IN_TABLE_LEAF = 0x0d,
    STAND_IN_OVERFLOW = 1,
};

struct salvage {
    struct pool *pool;
    struct salvage_options options;
    struct store *store;
    struct sql *source;
    struct store *scratch;
    struct sql *target;
    struct map stand_ins; /* by page number */
    uint32_t last_lost;
    uint64_t lost_reads;
};

static void finalize(sqlite3_stmt *statement)
{
    (void)sqlite3_finalize(statement); /* It repeats the last step's error. */
}
DEFINE_AUTO(finalize)

/*
 * A leaf has one row, of a NULL; in an index a row id of 0 follows, which SQLite demands if the
 * table has row ids. An overflow page leads to itself, for as long as is wanted.
 */
static void make_stand_in(enum stand_in kind, uint32_t number, uint8_t *page)
{
    static const uint8_t index_cell[] = {3, 3, 0, 8};
    static const uint8_t table_cell[] = {2, 0, 2, 0};
    enum {
        CELL_AT = 0x0f00
    };
    const uint8_t leaf[] = {kind, 0, 0, 0, 1, CELL_AT >> 8, 0, 0, CELL_AT >> 8, 0};
    const uint8_t overflow[] = {number >> 24, number >> 16, number >> 8, number};
    memset(page, 0, BLOCK_BYTES);
    if (kind == STAND_IN_OVERFLOW) {
        memcpy(page, overflow, sizeof overflow);
        return;
    }
    memcpy(page, leaf, sizeof leaf);
    if (kind == STAND_IN_INDEX_LEAF)
        memcpy(page + CELL_AT, index_cell, sizeof index_cell);
    else
        memcpy(page + CELL_AT, table_cell, sizeof table_cell);
}

static enum stand_in kind_of(const struct salvage *salvage, uint32_t number)
{
    return (uintptr_t)map_get(&salvage->stand_ins, number) ?: STAND_IN_INDEX_LEAF;
}

static void set_kind(struct salvage *salvage, uint32_t number, enum stand_in kind)
{
    map_put(&salvage->stand_ins, number, (void *)(uintptr_t)kind); /* NOLINT(*-no-int-to-ptr) */
}

static bool substitute(void *context, uint32_t number, uint8_t page[BLOCK_BYTES])
{
    struct salvage *salvage = context;
    salvage->last_lost = 0;
    if (salvage->stand_ins.count > LOST_PAGES_MAX || !store_is_lost(salvage->store, number))
        return false;
    set_kind(salvage, number, kind_of(salvage, number));
    make_stand_in(kind_of(salvage, number), number, page);
    salvage->last_lost = number;
    salvage->lost_reads++;
    return true;
}

static void close_source(struct salvage *salvage)
{
    if (salvage->source)
        store_snapshot_close(salvage->store, vfs_disconnect(TAKE(salvage->source)));
}

/* A new connection has no stand-in in its cache. The schema is read first, as it can have none. */
static int open_source(struct salvage *salvage)
{
    close_source(salvage);
    struct store_snapshot *snapshot = store_snapshot_open(salvage->store);
    int result = vfs_connect(salvage->store, snapshot, &salvage->source, NULL);
    if (result < 0) {
        store_snapshot_close(salvage->store, snapshot);
        return result;
    }
    TRY(sql_run(salvage->source, "SELECT count(*) FROM sqlite_schema"));
    vfs_on_lost_page(salvage->source, substitute, salvage);
    salvage->last_lost = 0;
    return 0;
}

static int prepare_insert(struct salvage *salvage, const char *table, int columns,
                          sqlite3_stmt **insert)
{
    AUTO_BUFFER struct buffer text = {0};
    buffer_printf(&text, "INSERT INTO %s VALUES (?", table);
    for (int i = 1; i < columns; i++)
        buffer_printf(&text, ", ?");
    buffer_printf(&text, ")");
    int code =
        sqlite3_prepare_v2(sql_connection(salvage->target), (char *)text.data, -1, insert, NULL);
    return code == SQLITE_OK ? 0 : -EIO;
}

static int copy_row(sqlite3_stmt *from, sqlite3_stmt *to)
{
    for (int i = 0; i < sqlite3_column_count(from); i++)
        if (sqlite3_bind_value(to, i + 1, sqlite3_column_value(from, i)) != SQLITE_OK)
            return -EIO;
    return sqlite3_step(to) == SQLITE_DONE && sqlite3_reset(to) == SQLITE_OK ? 0 : -EIO;
}

/* Leaves out each row that took a lost page to read. -EAGAIN if SQLite rejected a page. */
static int scan(struct salvage *salvage, const char *query, const char *table)
{
    AUTO(finalize) sqlite3_stmt *select = NULL;
    AUTO(finalize) sqlite3_stmt *insert = NULL;
    if (sqlite3_prepare_v2(sql_connection(salvage->source), query, -1, &select, NULL) != SQLITE_OK)
        return -EIO;
    TRY(prepare_insert(salvage, table, sqlite3_column_count(select), &insert));
    struct reconcile_key last = {0, 0};
    bool in_gap = false;
    int code;
    for (uint64_t seen = salvage->lost_reads; (code = sqlite3_step(select)) == SQLITE_ROW;
         seen = salvage->lost_reads) {
        if (salvage->lost_reads != seen) {
            in_gap = true;
            continue;
        }
        TRY(copy_row(select, insert));
        struct reconcile_key key = {sqlite3_column_int64(select, 0),
                                    sqlite3_column_int64(select, 1)};
        if (in_gap)
            TRY(reconcile_note_gap(salvage->target, table, last, key));
        in_gap = false;
        last = key;
    }
    if (code != SQLITE_DONE)
        return code == SQLITE_CORRUPT ? -EAGAIN : -EIO;
    struct reconcile_key end = {INT64_MAX, INT64_MAX};
    return in_gap ? reconcile_note_gap(salvage->target, table, last, end) : 0;
}

static int copy_rows(struct salvage *salvage, const char *query, const char *table)
{
    for (;;) {
        TRY(open_source(salvage));
        int result = scan(salvage, query, table);
        if (result != -EAGAIN)
            return result;
        if (!salvage->last_lost)
            return -EIO;
        enum stand_in tried = kind_of(salvage, salvage->last_lost);
        if (tried == STAND_IN_OVERFLOW)
            return -EBADMSG;
        set_kind(salvage, salvage->last_lost,
                 tried == STAND_IN_INDEX_LEAF ? STAND_IN_TABLE_LEAF : STAND_IN_OVERFLOW);
        TRY(reconcile_forget(salvage->target, table));
    }
}

/* Appends the name of each table or index, and the statement that makes it, each with a NUL. */
static int list_schema(struct salvage *salvage, const char *type, struct buffer *list)
{
    AUTO(sql_done)
    struct sql_rows *rows = sql_query(
        salvage->source, "SELECT name, sql FROM sqlite_schema WHERE type = ?1 AND sql NOT NULL",
        SQL_TEXT(type));
    int result;
    while ((result = sql_next(rows)) > 0)
        for (int i = 0; i < 2; i++)
            buffer_put(list, sql_text(rows, i), strlen(sql_text(rows, i)) + 1);
    return result;
}

typedef int schema_step(struct salvage *salvage, const char *name, const char *statement);

static int create(struct salvage *salvage, const char *name, const char *statement)
{
    (void)name;
    return sql_script(salvage->target, statement);
}

static int fill(struct salvage *salvage, const char *name, const char *statement)
{
    (void)statement;
    for (const struct ditto_table *table = ditto_tables; table->name; table++)
        if (strcmp(table->name, name) == 0)
            return copy_rows(salvage, table->original_query, name);
    AUTO(free) char *query = memory_format("SELECT * FROM %s NOT INDEXED", name);
    return copy_rows(salvage, query, name);
}

static int for_each(struct salvage *salvage, const char *type, schema_step *step)
{
    AUTO_BUFFER struct buffer list = {0};
    TRY(list_schema(salvage, type, &list));
    for (size_t at = 0; at < list.length;) {
        const char *name = (const char *)list.data + at;
        const char *statement = name + strlen(name) + 1;
        at += strlen(name) + strlen(statement) + 2;
        TRY(step(salvage, name, statement));
    }
    return 0;
}

static int fill_gaps_from_dittos(struct salvage *salvage)
{
    bool exists;
    TRY(ditto_exists(salvage->source, &exists));
    for (const struct ditto_table *table = ditto_tables; exists && table->name; table++) {
        TRY(reconcile_begin_ditto(salvage->target, table->name));
        TRY(copy_rows(salvage, table->ditto_query, RECONCILE_DITTO));
        TRY(reconcile_merge_ditto(salvage->target, table->name));
    }
    return 0;
}

static int copy_version(struct salvage *salvage)
{
    int64_t application;
    int64_t version;
    TRY(sql_integer(salvage->source, &application, "PRAGMA application_id"));
    TRY(sql_integer(salvage->source, &version, "PRAGMA user_version"));
    TRY(sql_set_pragma(salvage->target, "application_id", application));
    return sql_set_pragma(salvage->target, "user_version", version);
}

static int build(struct salvage *salvage, struct error *error)
{
    bool loaded = salvage->options.loaded;
    TRY(open_source(salvage));
    TRY(vfs_connect(salvage->scratch, NULL, &salvage->target, NULL));
    /* No transaction is undone here, and the pages need not be in memory twice. */
    TRY(sql_script(salvage->target, "PRAGMA cache_spill = ON; BEGIN"));
    TRY(reconcile_begin(salvage->target));
    TRY(copy_version(salvage));
    /* No row may come between the first tables' root pages: see tables/ditto.h. */
    TRY(for_each(salvage, "table", create));
    TRY(for_each(salvage, "table", fill));
    if (salvage->lost_reads > 0)
        TRY(fill_gaps_from_dittos(salvage));
    if (salvage->options.only_whole)
        TRY(reconcile_check_whole(salvage->target));
    TRY(reconcile_check(salvage->target, loaded, error));
    for (const struct reconcile_index *index = reconcile_indexes; index->query; index++)
        if (salvage->lost_reads > 0)
            TRY(copy_rows(salvage, index->query, index->copy));
    TRY(for_each(salvage, "index", create));
    TRY(ditto_update_schema(salvage->target));
    TRY(values_put(salvage->target, BOOTSTRAP_MARK, NULL, 0));
    TRY(reconcile_run(salvage->target));
    if (!loaded)
        TRY(remap_run(salvage->target, salvage->pool));
    int lost_settings = reconcile_has_gap(salvage->target, "settings");
    TRY(lost_settings);
    if (lost_settings)
        TRY(loaded ? values_save_settings(salvage->target, pool_settings(salvage->pool))
                   : remap_settings(salvage->target));
    return sql_script(salvage->target, "COMMIT");
}

static void install(struct salvage *salvage)
{
    uint8_t page[BLOCK_BYTES];
    uint32_t count = store_page_count(salvage->scratch, NULL);
    for (uint32_t number = 1; number <= count; number++) {
        REQUIRE(store_read(salvage->scratch, NULL, number, page) == 0);
        store_write(salvage->store, number, page);
    }
    if (salvage->options.may_shrink && !store_has_snapshots(salvage->store))
        store_truncate(salvage->store, count);
    /* Every page of the image must have a checksum, whether or not it is used. */
    memset(page, 0, sizeof page);
    for (uint32_t number = count + 1; number <= store_page_count(salvage->store, NULL); number++)
        if (store_is_lost(salvage->store, number))
            store_write(salvage->store, number, page);
}

int salvage_run(struct pool *pool, struct store *store, struct salvage_options options,
                struct error *error)
{
    struct salvage salvage = {
        .pool = pool, .options = options, .store = store, .scratch = store_create(pool)};
    error_format(error, -EIO, "too little of it can be read");
    int result = build(&salvage, error);
    close_source(&salvage);
    if (salvage.target)
        vfs_disconnect(salvage.target);
    if (result == 0)
        install(&salvage);
    store_close(salvage.scratch);
    map_free(&salvage.stand_ins);
    return result;
}
