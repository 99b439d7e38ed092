#include "backend/meta/meta.h"

#include <errno.h>

#include "backend/base/log.h"
#include "backend/base/units.h"
#include "backend/meta/bootstrap.h"
#include "backend/meta/internal.h"
#include "backend/meta/salvage.h"
#include "backend/meta/tables/values.h"
#include "backend/meta/vfs.h"
#include "backend/pool/pool_state.h"

/* Counting the pages takes as long as an insert, so it is done only as often as it could matter. */
#define OPERATION_PAGES_MAX 32
#define UNCHECKED_OPERATIONS_MAX 64
/* The new database is made in memory, and must fit in a log record that recovery will read. */
#define SHRINK_PAGES_MAX (512 * MIB / BLOCK_BYTES)
#define QUICK_SHRINK_PAGES_MAX (8 * MIB / BLOCK_BYTES)

static bool is_named(const struct disk_info *disk, const char *name)
{
    uint64_t number;
    if (units_parse_count(name, 1, UINT32_MAX, &number, NULL) == 0)
        return number == disk->id;
    size_t length = strlen(disk->path);
    return strncmp(name, disk->path, length) == 0 &&
           name[length + strspn(name + length, "/")] == '\0';
}

/*
 * A disk that is away, and whose mirror may have a lost page; or 0. None is waited for once the
 * owner gives one up, since with two dead disks each would keep the other from being named.
 */
static uint32_t awaited_disk(const struct meta *meta)
{
    size_t count;
    AUTO(free) struct disk_info *disks = pool_disks(meta->pool, &count);
    uint32_t awaited = 0;
    for (size_t i = 0; i < count; i++) {
        if (disks[i].online || disks[i].traits.role == DISK_FAILED)
            continue;
        if (meta->giving_up && is_named(&disks[i], meta->giving_up))
            return 0;
        awaited = awaited ?: disks[i].id;
    }
    return awaited;
}

int meta_explain_wait(const struct meta *meta, int code, struct error *error)
{
    uint32_t disk = meta->losses_waiting > 0 ? awaited_disk(meta) : 0;
    if (disk == 0)
        return code;
    return error_set(
        error, code,
        "a page of the metadata is bad on every disk that is here, and disk %u, which is "
        "missing, may have it; attach all the disks that you can, and if one is dead, give "
        "it up with tierfs disk fail",
        disk);
}

static bool salvage(void *context)
{
    struct meta *meta = context;
    bool lost = store_losses(meta->store) != meta->losses_handled;
    if ((!lost && !meta->shrinking && !meta->bootstrapped) || !meta->knows_disks)
        return false;
    /* No row is given up that a disk may bring back (invariant 8), unless it is only in memory. */
    bool away = !pool_read_only(meta->pool) && awaited_disk(meta) != 0;
    if (away && (!lost || store_losses(meta->store) == meta->losses_waiting))
        return false;
    struct salvage_options options = {
        .loaded = meta->loaded, .may_shrink = meta->shrinking, .only_whole = away};
    struct error cause;
    bool replaced = lost && bootstrap_if_lost(meta->pool, meta->store);
    int result = salvage_run(meta->pool, meta->store, options, &cause);
    if (away && result < 0) {
        meta->losses_waiting = store_losses(meta->store);
        return replaced;
    }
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

int meta_shrink(struct meta *meta, bool urgent, bool *shrunk)
{
    *shrunk = false;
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
    *shrunk = meta->salvages != before;
    return result;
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

int meta_note_used_pages(struct meta *meta)
{
    int64_t pages = count_used_pages(meta);
    if (pages < 0)
        return (int)pages;
    store_note_used(meta->store, pages);
    meta->unchecked_operations = 0;
    return 0;
}

int meta_connect(struct pool *pool, struct store *store, struct meta **meta, struct error *error)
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

void meta_close(struct meta *meta)
{
    if (!meta)
        return;
    if (meta->sql)
        vfs_disconnect(meta->sql);
    store_close(meta->store);
    free(meta->giving_up);
    free(meta);
}

struct sql *meta_sql(struct meta *meta)
{
    return meta->sql;
}

int meta_room(struct meta *meta, uint64_t unwritten_bytes, enum meta_room *room)
{
    *room = META_ROOM_AMPLE;
    if (meta->unchecked_operations > 0) {
        meta->unchecked_operations--;
        return 0;
    }
    int64_t pages = count_used_pages(meta);
    if (pages < 0)
        return (int)pages;
    pages += (int64_t)(unwritten_bytes / BLOCK_BYTES);
    int64_t left = store_page_limit(meta->store, META_ROOM_LOW) - pages;
    if (left <= 0) {
        *room = pages < store_page_limit(meta->store, META_ROOM_SPENT) ? META_ROOM_LOW
                                                                       : META_ROOM_SPENT;
        return 0;
    }
    meta->unchecked_operations = MIN(left / OPERATION_PAGES_MAX, UNCHECKED_OPERATIONS_MAX);
    return 0;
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
    heal = heal && !pool_read_only(meta->pool) && !meta->write_failed;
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

bool meta_lacks_mirror_for_room(struct meta *meta)
{
    return store_lacks_mirror_for_room(meta->store);
}

void meta_retry_mirrors(struct meta *meta)
{
    store_retry_mirrors(meta->store);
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
