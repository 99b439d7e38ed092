#include "backend/archive/locator.h"

#include <errno.h>
#include <string.h>

#include "backend/base/thread.h"

struct locator {
    struct archive *archive;
    struct mutex lock;  /* for the rest */
    uint64_t newest_id; /* as of which the others were opened, or 0 */
    struct catalog **others;
    size_t other_count;
};

struct locator *locator_new(struct archive *archive)
{
    struct locator *locator = NEW(struct locator);
    locator->archive = archive;
    mutex_init(&locator->lock, RANK_LOCATOR);
    return locator;
}

static void close_others(struct locator *locator)
{
    while (locator->other_count > 0)
        catalog_close(locator->others[--locator->other_count]);
    free(TAKE(locator->others));
    locator->newest_id = 0;
}

void locator_free(struct locator *locator)
{
    close_others(locator);
    mutex_destroy(&locator->lock);
    free(locator);
}

/* A push only adds to the index. A prune keeps its parent's time. */
static bool is_pushed_after(const struct commit_entry *child, const struct commit_entry *parent)
{
    return child->error.code == 0 && child->commit.parent_id == parent->commit.id &&
           child->commit.time_ns != parent->commit.time_ns;
}

static int open_others(struct locator *locator, struct error *error)
{
    ASSERT_LOCKED(&locator->lock);
    AUTO(free) struct commit_entry *entries = NULL;
    size_t count;
    bool has_next = false; /* an open index has all that the next generation's has */

    TRY(commit_load_all(locator->archive, &entries, &count, error));
    for (size_t i = count; i-- > 0;) {
        struct catalog *catalog;
        has_next = has_next && is_pushed_after(&entries[i + 1], &entries[i]);
        if (has_next || entries[i].error.code < 0)
            continue;
        int result = catalog_open(locator->archive, &entries[i].commit, &catalog, error);
        if (archive_is_damage(result))
            continue;
        TRY(result);
        APPEND(locator->others, locator->other_count, catalog);
        has_next = true;
    }
    return 0;
}

/* Gives a reference, the newest first, or NULL past the last. */
static int share_other(struct locator *locator, struct catalog *newest, size_t at,
                       struct catalog **other, struct error *error)
{
    LOCKED(&locator->lock);
    if (locator->newest_id != catalog_commit(newest)->id) {
        close_others(locator);
        TRY(open_others(locator, error));
        locator->newest_id = catalog_commit(newest)->id;
    }
    *other = at < locator->other_count ? catalog_share(locator->others[at]) : NULL;
    return 0;
}

struct search {
    const struct locator_query *query;
    struct blob own;
    size_t attempts;
    struct error first; /* failure */
};

enum search_state {
    SEARCH_GOES_ON,
    SEARCH_SERVED,
};

/* Returns an enum search_state, or an error that is not damage. */
static int try_index(struct search *search, struct catalog *index, struct error *error)
{
    const struct locator_query *query = search->query;
    struct blob blob;
    struct error cause = {0};

    int result = blob_find(index, query->blob, &blob, &cause);
    if (result == -ENOENT || (result == 0 && !blob_is_same(&blob, &search->own)))
        return SEARCH_GOES_ON;
    if (result == 0)
        result = query->attempt(query->context, index, query->blob, &cause);
    if (result >= 0)
        return SEARCH_SERVED;
    if (!blob_is_damage(result))
        return error_set(error, result, "%s", cause.message);
    if (search->attempts++ == 0)
        error_format(&search->first, result, "%s", cause.message);
    return SEARCH_GOES_ON;
}

static int try_others(struct locator *locator, struct search *search, struct error *error)
{
    for (size_t at = 0;; at++) {
        AUTO(catalog_close) struct catalog *other = NULL;
        TRY(share_other(locator, search->query->newest, at, &other, error));
        if (!other)
            return SEARCH_GOES_ON;
        int result = try_index(search, other, error);
        if (result != SEARCH_GOES_ON)
            return result;
    }
}

int locator_try(struct locator *locator, const struct locator_query *query, struct error *error)
{
    struct search search = {.query = query};

    if (catalog_commit(query->files)->id == catalog_commit(query->newest)->id)
        return query->attempt(query->context, query->newest, query->blob, error);
    TRY(blob_find(query->files, query->blob, &search.own, error));

    int state = try_index(&search, query->newest, error);
    bool forgotten = search.attempts == 0;
    if (state == SEARCH_GOES_ON)
        state = try_index(&search, query->files, error);
    if (state == SEARCH_GOES_ON && forgotten)
        state = try_others(locator, &search, error);
    TRY(state);
    return state == SEARCH_SERVED
               ? 0
               : error_set(error, search.first.code ?: -EBADMSG, "%s", search.first.message);
}
