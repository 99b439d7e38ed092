#include "backend/meta/meta.h"

#include <errno.h>

#include "backend/base/log.h"
#include "backend/meta/bootstrap.h"
#include "backend/meta/salvage.h"
#include "backend/meta/tables/ditto.h"
#include "backend/meta/tables/placement.h"
#include "backend/meta/tables/redo.h"
#include "backend/meta/tables/schema.h"
#include "backend/meta/tables/values.h"
#include "backend/meta/vfs.h"
#include "backend/pool/pool_state.h"

/* Counting the pages takes as long as an insert, so it is done only as often as it could matter. */
#define OPERATION_PAGES_MAX 32
#define UNCHECKED_OPERATIONS_MAX 64
/* The new database is made in memory, and must fit in a log record that recovery will read. */
#define SHRINK_PAGES_MAX (512 * MIB / BLOCK_BYTES)
#define QUICK_SHRINK_PAGES_MAX (8 * MIB / BLOCK_BYTES)

struct meta {
    struct pool *pool;
    struct store *store;
    struct sql *sql;
    struct commit_rank rank; /* of what is sealed */
    bool last;
    _Atomic int failure;
    struct error cause;
    uint32_t unchecked_operations;
    bool shrinking;
    bool knows_disks;  /* and so whether one is away */
    bool bootstrapped; /* a salvage is due: see bootstrap.h */
    bool lacks_dittos;
    bool loaded;  /* the pool has its map and settings */
    bool map_due; /* the tables may lack rows of the map, so the next seal stores all of it */
    uint64_t salvages;
    uint64_t losses_handled; /* store_losses() as of the last try */
};

static bool any_disk_is_away(struct pool *pool)
{
    size_t count;
    AUTO(free) struct disk_info *disks = pool_disks(pool, &count);
    for (size_t i = 0; i < count; i++)
        if (!disks[i].online && disks[i].traits.role != DISK_FAILED)
            return true;
    return false;
}

static bool salvage(void *context)
{
    struct meta *meta = context;
    bool lost = store_losses(meta->store) != meta->losses_handled;
    /* That disk's mirror may have the page, and a salvage would outrank it (invariant 8). */
    if ((!lost && !meta->shrinking && !meta->bootstrapped) || !meta->knows_disks ||
        any_disk_is_away(meta->pool))
        return false;
    struct error cause;
    bool replaced = lost && bootstrap_if_lost(meta->pool, meta->store);
    int result = salvage_run(meta->pool, meta->store, meta->loaded, meta->shrinking, &cause);
    replaced |= result == 0;
    meta->bootstrapped = false;
    meta->salvages += result == 0;
    if (store_losses(meta->store) == meta->losses_handled)
        return replaced;
    meta->losses_handled = store_losses(meta->store);
    meta->map_due |= result == 0 && meta->loaded;
    if (result == 0)
        log_warning("the rest of the metadata is salvaged; tierfs status names any file that lost "
                    "something");
    else
        log_error("the metadata cannot be salvaged: %s", cause.message);
    return replaced;
}

int meta_salvage(struct meta *meta)
{
    return sql_salvage(meta->sql);
}

int meta_shrink(struct meta *meta, bool urgent)
{
    uint64_t spare = store_spare_pages(meta->store);
    uint64_t used = store_page_count(meta->store, NULL) - spare;
    bool worth = urgent ? spare > used / 4 && used <= SHRINK_PAGES_MAX
                        : spare > used && used <= QUICK_SHRINK_PAGES_MAX;
    if (!worth || used > meta_rows_without_room(meta) || store_has_snapshots(meta->store))
        return 0;
    uint64_t before = meta->salvages;
    meta->shrinking = true;
    int result = sql_salvage(meta->sql);
    meta->shrinking = false;
    return result ?: meta->salvages != before;
}

uint64_t meta_salvages(const struct meta *meta)
{
    return meta->salvages;
}

uint64_t meta_losses(struct meta *meta)
{
    return store_losses(meta->store);
}

static int64_t count_used_pages(struct meta *meta)
{
    int64_t pages;
    int64_t free_pages;
    TRY(sql_integer(meta->sql, &pages, "PRAGMA page_count"));
    TRY(sql_integer(meta->sql, &free_pages, "PRAGMA freelist_count"));
    return pages - free_pages;
}

static int note_used_pages(struct meta *meta)
{
    int64_t pages = count_used_pages(meta);
    if (pages < 0)
        return (int)pages;
    store_note_used(meta->store, pages);
    meta->unchecked_operations = 0;
    return 0;
}

static int begin(struct pool *pool, struct store *store, struct meta **meta, struct error *error)
{
    *meta = NEW(struct meta);
    (*meta)->pool = pool;
    (*meta)->store = store;
    TRY(vfs_connect(store, NULL, &(*meta)->sql, error));
    if (sql_run((*meta)->sql, "BEGIN") < 0)
        return error_set(error, -EIO, "the metadata is damaged on every mirror");
    sql_on_damage((*meta)->sql, (struct sql_salvager){salvage, *meta, vfs_writer_setup});
    return 0;
}

static int commit_alone(struct meta *meta, enum meta_weight weight, struct error *error)
{
    int result;
    do {
        result = meta_prepare(meta, weight);
        if (result < 0)
            return error_system(error, result, "recording the pool's map");
        result = meta_persist(meta, error);
    } while (result == META_AGAIN);
    return result;
}

int meta_create(struct pool *pool, struct meta **result, struct error *error)
{
    AUTO(meta_close) struct meta *meta = NULL;
    TRY(begin(pool, store_create(pool), &meta, error));
    if (schema_create(meta->sql) < 0 || values_save_settings(meta->sql, pool_settings(pool)) < 0)
        return error_set(error, -EIO, "the tables of the metadata could not be made");
    meta->knows_disks = meta->loaded = true;
    TRY(commit_alone(meta, META_HEAVY, error));
    *result = TAKE(meta);
    return 0;
}

static int load(struct meta *meta, struct pool_counters *counters)
{
    TRY(note_used_pages(meta));
    TRY(placement_load_disks(meta->sql, meta->pool));
    meta->knows_disks = true;
    TRY(placement_load(meta->sql, meta->pool, counters));
    TRY(values_load_settings(meta->sql, pool_settings(meta->pool)));
    meta->loaded = true;

    AUTO_BUFFER struct buffer mark = {0};
    bool has_dittos;
    meta->bootstrapped = values_get(meta->sql, BOOTSTRAP_MARK, &mark) == 0;
    TRY(ditto_exists(meta->sql, &has_dittos));
    meta->lacks_dittos = !has_dittos && !pool_read_only(meta->pool);
    return 0;
}

int meta_open(struct pool *pool, const char *pick, struct meta **result, struct error *error)
{
    if (pick && pool_read_only(pool))
        return error_set(error, -EROFS, "a side cannot be picked on a read-only pool");
    struct store *store;
    TRY(store_open(pool, pick, &store, error));
    (void)bootstrap_if_lost(pool, store); /* Its mark is read below. */
    AUTO(meta_close) struct meta *meta = NULL;
    TRY(begin(pool, store, &meta, error));
    int upgraded = schema_upgrade(meta->sql, error);
    TRY(upgraded);
    struct pool_opening opening = {
        .commit = store_commit(store), .overrule = pick, .read_mirror = store_read_acknowledged};
    if (load(meta, &opening.counters) < 0)
        return error_set(error, -EBADMSG, "the pool's map is damaged on every mirror");
    opening.incomplete = meta->salvages > 0;
    TRY(pool_loaded(pool, &opening, error));
    /* Two halves of a pool that were each upgraded alone have not run apart by that. */
    int committed =
        pick || upgraded ? commit_alone(meta, pick ? META_HEAVY : META_LIGHT, error) : 0;
    if (committed != -ENXIO || pick)
        TRY(committed);
    *result = TAKE(meta);
    return 0;
}

void meta_close(struct meta *meta)
{
    if (!meta)
        return;
    if (meta->sql)
        vfs_disconnect(meta->sql);
    store_close(meta->store);
    free(meta);
}

struct sql *meta_sql(struct meta *meta)
{
    return meta->sql;
}

static int store_map(struct meta *meta, enum meta_weight weight)
{
    AUTO_BUFFER struct buffer changes = {0};
    struct pool_sink sink = placement_sink(&changes);
    bool whole = meta->map_due;
    meta->map_due = false;
    if (pool_read_only(meta->pool))
        return 0;
    if (whole)
        TRY(pool_restate(meta->pool, &sink));
    TRY(pool_cut(meta->pool, weight == META_HEAVY, meta->last, &sink, &meta->rank));
    return redo_replay(&changes, meta->sql);
}

/* They take a few pages, so a migration cannot make them: a full pool must open (invariant 14). */
static int add_dittos_if_room(struct meta *meta)
{
    if (!meta->lacks_dittos || !store_has_grant(meta->store) ||
        meta_room(meta, 0) != META_ROOM_AMPLE)
        return 0;
    meta->lacks_dittos = false;
    return ditto_create(meta->sql);
}

int meta_prepare(struct meta *meta, enum meta_weight weight)
{
    TRY(meta->failure);
    TRY(sql_failure(meta->sql));
    meta->last = weight == META_LAST;
    TRY(add_dittos_if_room(meta));
    /* Any of these statements may start a salvage, and a map with gaps must never be sealed. */
    do {
        TRY(store_map(meta, weight));
        TRY(sql_run(meta->sql, "COMMIT"));
        TRY(sql_run(meta->sql, "BEGIN"));
    } while (meta->map_due);
    store_prepare(meta->store);
    return note_used_pages(meta);
}

static int persist(struct meta *meta, struct error *error)
{
    /* First, since another seal may follow the data's sync, and that needs pages to be readable. */
    TRY(store_resume(meta->store, error));
    int again = pool_sync(meta->pool, error);
    if (again != 0)
        return again;
    TRY(store_persist(meta->store, meta->rank, meta->last, error));
    return pool_committed(meta->pool, store_commit(meta->store), error);
}

int meta_persist(struct meta *meta, struct error *error)
{
    if (pool_read_only(meta->pool))
        return 0;
    if (!meta->failure) {
        int result = persist(meta, &meta->cause);
        if (result >= 0)
            return result ? META_AGAIN : 0;
        if (result == -ENOSPC || result == -ENXIO)
            return error_set(error, result, "%s", meta->cause.message);
        log_error("nothing more can be written until the pool is mounted again: %s",
                  meta->cause.message);
        meta->failure = result;
    }
    return error_set(error, meta->failure, "%s", meta->cause.message);
}

int meta_room(struct meta *meta, uint64_t unwritten_bytes)
{
    if (meta->unchecked_operations > 0) {
        meta->unchecked_operations--;
        return META_ROOM_AMPLE;
    }
    int64_t pages = count_used_pages(meta);
    if (pages < 0)
        return (int)pages;
    pages += (int64_t)(unwritten_bytes / BLOCK_BYTES);
    int64_t left = store_page_limit(meta->store, META_ROOM_LOW) - pages;
    if (left <= 0)
        return pages < store_page_limit(meta->store, META_ROOM_SPENT) ? META_ROOM_LOW
                                                                      : META_ROOM_SPENT;
    meta->unchecked_operations = MIN(left / OPERATION_PAGES_MAX, UNCHECKED_OPERATIONS_MAX);
    return META_ROOM_AMPLE;
}

/*
 * The only mirror takes a commit only through its log, which a full disk keeps from growing. A row
 * seldom changes more than a page of its table and one of an index.
 */
uint64_t meta_rows_without_room(struct meta *meta)
{
    size_t mirrors;
    size_t wanted;
    store_mirrors(meta->store, &mirrors, &wanted);
    return mirrors > 1 ? UINT64_MAX : store_log_pages(meta->store) / 2;
}

bool meta_is_low_on_space(struct meta *meta)
{
    return store_is_low_on_space(meta->store);
}

int meta_snapshot(struct meta *meta, struct sql **sql, struct error *error)
{
    struct store_snapshot *snapshot = store_snapshot_open(meta->store);
    int result = vfs_connect(meta->store, snapshot, sql, error);
    if (result < 0)
        store_snapshot_close(meta->store, snapshot);
    return result;
}

void meta_snapshot_close(struct meta *meta, struct sql *sql)
{
    store_snapshot_close(meta->store, vfs_disconnect(sql));
}

int meta_scrub(struct meta *meta, bool heal, const struct progress *progress,
               struct meta_scrub_result *result, struct error *error)
{
    heal = heal && !pool_read_only(meta->pool) && !meta->failure;
    return store_scrub(meta->store, heal, progress, result, error);
}

void meta_mirrors(struct meta *meta, size_t *current, size_t *wanted)
{
    store_mirrors(meta->store, current, wanted);
}

bool meta_can_commit(struct meta *meta)
{
    return store_can_commit(meta->store);
}

bool meta_short_of_room(struct meta *meta)
{
    return store_short_of_room(meta->store);
}

int meta_set_setting(struct meta *meta, const char *name, const char *value, struct error *error)
{
    TRY(settings_check(name, value, error));
    if (values_save_setting(meta->sql, name, value) < 0)
        return error_set(error, -EIO, "the metadata takes no more changes");
    TRY(settings_set(pool_settings(meta->pool), name, value, error));
    pool_note_settings(meta->pool);
    return 0;
}
