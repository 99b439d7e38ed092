/* Making and opening the database. No other thread has it yet, so its commits have no owner. */
#include <errno.h>

#include "backend/meta/bootstrap.h"
#include "backend/meta/commit.h"
#include "backend/meta/internal.h"
#include "backend/meta/tables/ditto.h"
#include "backend/meta/tables/placement.h"
#include "backend/meta/tables/schema.h"
#include "backend/meta/tables/values.h"

static int commit_major(struct meta *meta, struct error *error)
{
    struct commit_machine commit = {.meta = meta, .kind = COMMIT_MAJOR, .state = COMMIT_PREPARE};
    if (commit_run(&commit) == COMMIT_DONE)
        return 0;
    return error_set(error, commit.cause.code, "%s", commit.cause.message);
}

/* Minor, because two halves of a pool that were each upgraded alone have not run apart by that. */
static int commit_upgrade(struct meta *meta, struct error *error)
{
    struct commit_machine commit = {.meta = meta, .kind = COMMIT_MINOR, .state = COMMIT_PREPARE};
    enum commit_state state = commit_run(&commit);
    /* With every mirror read-only, the pool can still be read. A later commit stores this. */
    if (state == COMMIT_DONE || state == COMMIT_WAITING_FOR_DISK)
        return 0;
    return error_set(error, commit.cause.code, "%s", commit.cause.message);
}

int meta_create(struct pool *pool, struct meta **result, struct error *error)
{
    AUTO(meta_close) struct meta *meta = NULL;
    TRY(meta_connect(pool, store_create(pool), &meta, error));
    if (schema_create(meta->sql) < 0 || values_save_settings(meta->sql, pool_settings(pool)) < 0)
        return error_set(error, -EIO, "the tables of the metadata could not be made");
    meta->knows_disks = meta->loaded = true;
    TRY(commit_major(meta, error));
    *result = TAKE(meta);
    return 0;
}

static int load(struct meta *meta, struct pool_counters *counters)
{
    TRY(meta_note_used_pages(meta));
    TRY(placement_load_disks(meta->sql, meta->pool));
    meta->knows_disks = true;
    TRY(placement_load(meta->sql, meta->pool, counters));
    TRY(values_load_settings(meta->sql, pool_settings(meta->pool)));
    meta->loaded = true;

    AUTO_BUFFER struct buffer mark = {0};
    bool has_dittos;
    meta->bootstrapped = values_get(meta->sql, BOOTSTRAP_MARK, &mark) == 0;
    TRY(ditto_exists(meta->sql, &has_dittos));
    if (has_dittos)
        ditto_read_all(meta->sql);
    meta->lacks_dittos = !has_dittos && !pool_read_only(meta->pool);
    return 0;
}

int meta_open(struct pool *pool, struct meta_options options, struct meta **result,
              struct error *error)
{
    const char *pick = options.pick;
    if (pick && pool_read_only(pool))
        return error_set(error, -EROFS, "a side cannot be picked on a read-only pool");
    struct store *store;
    TRY(store_open(pool, pick, &store, error));
    (void)bootstrap_if_lost(pool, store); /* Its mark is read below. */
    AUTO(meta_close) struct meta *meta = NULL;
    TRY(meta_connect(pool, store, &meta, error));
    meta->giving_up = options.giving_up ? memory_string(options.giving_up) : NULL;
    int schema = schema_upgrade(meta->sql, error);
    TRY(schema);
    struct pool_opening opening = {
        .commit = store_commit(store), .overrule = pick, .read_mirror = store_read_acknowledged};
    if (load(meta, &opening.counters) < 0) {
        error_format(error, -EBADMSG, "the pool's map is damaged on every mirror");
        return meta_explain_wait(meta, -EBADMSG, error);
    }
    opening.incomplete = meta->salvages > 0;
    TRY(pool_loaded(pool, &opening, error));
    if (pick)
        TRY(commit_major(meta, error));
    else if (schema == SCHEMA_UPGRADED)
        TRY(commit_upgrade(meta, error));
    *result = TAKE(meta);
    return 0;
}
