#include "backend/archive/catalog.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>

#include "backend/archive/merge.h"
#include "backend/archive/private.h"
#include "backend/archive/rows.h"
#include "backend/base/log.h"
#include "backend/base/workers.h"

#define NAME_BYTES_MAX 255
#define LISTINGS_MAX 10

struct catalog {
    struct archive *archive;
    struct commit commit;
    struct run *runs[COMMIT_RUNS_MAX];
    size_t references;
    bool salvaged;
};

static int open_run(void *context, size_t index, struct error *error)
{
    struct catalog *catalog = context;
    if (catalog->runs[index])
        return 0;
    return run_open(catalog->archive, &catalog->commit.runs[index], NULL, &catalog->runs[index],
                    error);
}

int catalog_open(struct archive *archive, const struct commit *commit, struct catalog **catalog,
                 struct error *error)
{
    return catalog_open_watched(archive, commit, archive->progress, catalog, error);
}

int catalog_open_watched(struct archive *archive, const struct commit *commit,
                         const struct progress *progress, struct catalog **catalog,
                         struct error *error)
{
    AUTO(catalog_close) struct catalog *self = NEW(struct catalog);

    *self = (struct catalog){.archive = archive, .commit = *commit, .references = 1};
    int result = 0;
    /* Large runs go one by one, so that the progress shown is that of one download. */
    for (size_t i = 0; i < commit->run_count && result == 0; i++)
        if (commit->runs[i].parts > 1)
            result = run_open(archive, &commit->runs[i], progress, &self->runs[i], error);
    if (result == 0)
        result = workers_for_each("archive", PARALLEL_REQUESTS, commit->run_count, open_run, self,
                                  error);
    if (result < 0)
        return error_wrap(error, result, "cannot read the catalog of generation %" PRIu64,
                          commit->generation);
    *catalog = TAKE(self);
    return 0;
}

int catalog_salvage(struct archive *archive, const struct commit *commit, struct catalog **catalog,
                    struct error *error)
{
    AUTO(catalog_close) struct catalog *self = NEW(struct catalog);

    *self = (struct catalog){.archive = archive, .commit = *commit, .references = 1};
    self->salvaged = true;
    for (size_t i = 0; i < commit->run_count; i++) {
        int result = run_open(archive, &commit->runs[i], archive->progress, &self->runs[i], error);
        if (archive_is_damage(result))
            result = run_salvage(archive, &commit->runs[i], &self->runs[i], error);
        TRY(result);
    }
    *catalog = TAKE(self);
    return 0;
}

struct catalog *catalog_share(struct catalog *catalog)
{
    LOCKED(&catalog->archive->lock);
    catalog->references++;
    return catalog;
}

static bool drop_reference(struct catalog *catalog)
{
    LOCKED(&catalog->archive->lock);
    return --catalog->references == 0;
}

void catalog_close(struct catalog *catalog)
{
    if (!drop_reference(catalog))
        return;
    for (size_t i = 0; i < catalog->commit.run_count; i++)
        if (catalog->runs[i])
            run_close(catalog->runs[i]);
    free(catalog);
}

/* 1 if a prune has put a newer generation in the place of this one, else 0. */
static int was_replaced(struct archive *archive, uint64_t generation, struct error *error)
{
    AUTO(free) uint64_t *listed = NULL;
    size_t count;

    TRY(commit_list(archive, generation - 1, &listed, &count, error));
    return count > 0 && listed[0] > generation;
}

enum listing_outcome {
    LISTING_OPENED,
    LISTING_STALE, /* a prune has replaced its newest generation meanwhile */
};

/* Returns an enum listing_outcome, or an error. */
static int open_newest_listed(struct archive *archive, struct catalog **catalog,
                              struct error *error)
{
    AUTO(free) uint64_t *generations = NULL;
    size_t count;

    TRY(commit_list(archive, 0, &generations, &count, error));
    if (count == 0)
        return error_set(error, -ENOENT, "%s holds no generation yet", object_url(archive->store));
    for (size_t i = count - 1;; i--) {
        struct commit commit;
        struct error cause;
        int result = commit_load(archive, generations[i], &commit, &cause);
        if (result == 0)
            result = catalog_open(archive, &commit, catalog, &cause);
        if (result == 0)
            return LISTING_OPENED;
        int stale =
            result == -ENOENT && i == count - 1 ? was_replaced(archive, generations[i], error) : 0;
        TRY(stale);
        if (stale)
            return LISTING_STALE;
        if (i == 0 || !archive_is_damage(result))
            return error_set(error, result, "%s", cause.message);
        log_warning("generation %" PRIu64 " is unreadable, so the one before is used: %s",
                    generations[i], cause.message);
    }
}

int catalog_open_newest(struct archive *archive, struct catalog **catalog, struct error *error)
{
    for (int attempt = 0; attempt < LISTINGS_MAX; attempt++) {
        int result = open_newest_listed(archive, catalog, error);
        if (result != LISTING_STALE)
            return result;
    }
    return error_set(error, -EAGAIN, "%s is pruned faster than it can be read; try again",
                     object_url(archive->store));
}

const struct commit *catalog_commit(const struct catalog *catalog)
{
    return &catalog->commit;
}

struct archive *catalog_archive(const struct catalog *catalog)
{
    return catalog->archive;
}

int catalog_get(struct catalog *catalog, const struct row_key *key, struct buffer *value,
                struct error *error)
{
    struct row wanted = row_of(key, NULL);

    for (size_t i = catalog->commit.run_count; i-- > 0;) {
        AUTO_RUN_CURSOR struct run_cursor cursor = {0};
        TRY(run_seek(&cursor, catalog->runs[i], &wanted, error));
        if (!cursor.row.key || row_compare(&cursor.row, &wanted) != 0)
            continue;
        if (!cursor.row.value)
            break;
        buffer_put(value, cursor.row.value, cursor.row.value_length);
        return 0;
    }
    return -ENOENT;
}

/* A caller's visitor, on its way through a walk of another kind. */
struct walk {
    union {
        catalog_row_visitor *row;
        catalog_entry_visitor *entry;
        catalog_xattr_visitor *xattr;
        catalog_piece_visitor *piece;
    } visit;
    void *context;
    const char *after;
    struct catalog_piece previous;
};

static int visit_live(void *context, const struct merge_version *versions, size_t count,
                      struct error *error)
{
    struct walk *walk = context;
    (void)count;
    return versions[0].row.value ? walk->visit.row(walk->context, &versions[0].row, error) : 0;
}

/* Moves `start` past the next gap. False if that leaves the rows with its prefix. */
static bool skip_gap(const struct catalog *catalog, struct row *start, size_t prefix_length)
{
    struct row next = {0};

    for (size_t i = 0; i < catalog->commit.run_count; i++) {
        struct row row = run_after_gap(catalog->runs[i], start);
        if (row.key && (!next.key || row_compare(&row, &next) < 0))
            next = row;
    }
    bool within = next.key && next.key_length >= prefix_length &&
                  memcmp(next.key, start->key, prefix_length) == 0;
    *start = next;
    return within;
}

int catalog_rows(struct catalog *catalog, const struct row_key *from, size_t prefix_length,
                 catalog_row_visitor *visit, void *context, struct error *error)
{
    struct row start = row_of(from, NULL);
    struct walk walk = {.visit.row = visit, .context = context};

    for (bool has_gap = false;; has_gap = true) {
        int result = merge_walk(catalog->runs, catalog->commit.run_count, &start, prefix_length,
                                visit_live, &walk, error);
        if (result >= 0 && has_gap)
            return error_set(error, -EBADMSG, "that part of the catalog is damaged");
        if (result != -EBADMSG || !catalog->salvaged || !skip_gap(catalog, &start, prefix_length))
            return result;
    }
}

int catalog_stat(struct catalog *catalog, uint64_t inode, struct catalog_inode *attributes,
                 struct buffer *target, struct error *error)
{
    struct row_key key = row_key(ROWS_INODE, inode);
    AUTO_BUFFER struct buffer value = {0};

    int result = catalog_get(catalog, &key, &value, error);
    if (result == -ENOENT)
        return error_set(error, result, "the catalog has no inode %" PRIu64, inode);
    /* The attributes of the top directory are not worth all that is under it. */
    if (result == -EBADMSG && catalog->salvaged && inode == CATALOG_ROOT) {
        *attributes = (struct catalog_inode){.inode = inode, .mode = S_IFDIR | 0700, .links = 2};
        return 0;
    }
    TRY(result);
    struct row row = row_of(&key, &value);
    return row_decode_inode(&row, attributes, target, error);
}

int catalog_lookup(struct catalog *catalog, uint64_t parent, const void *name, size_t name_length,
                   uint64_t *inode, struct error *error)
{
    struct row_key key = row_key_named(ROWS_ENTRY, parent, name, MIN(name_length, NAME_BYTES_MAX));
    AUTO_BUFFER struct buffer value = {0};
    char checked[NAME_BYTES_MAX + 1];

    int result = name_length > NAME_BYTES_MAX ? -ENOENT : catalog_get(catalog, &key, &value, error);
    if (result == -ENOENT)
        return error_set(error, result, "no such file or directory in generation %" PRIu64,
                         catalog->commit.generation);
    TRY(result);
    struct row row = row_of(&key, &value);
    return row_decode_entry(&row, checked, inode, error);
}

static int visit_entry(void *context, const struct row *row, struct error *error)
{
    struct walk *walk = context;
    char name[NAME_BYTES_MAX + 1];
    uint64_t inode;

    TRY(row_decode_entry(row, name, &inode, error));
    return strcmp(name, walk->after) > 0 ? walk->visit.entry(walk->context, name, inode, error) : 0;
}

int catalog_list(struct catalog *catalog, uint64_t parent, const char *after,
                 catalog_entry_visitor *visit, void *context, struct error *error)
{
    struct walk walk = {.visit.entry = visit, .context = context, .after = after ? after : ""};
    struct row_key from =
        row_key_named(ROWS_ENTRY, parent, walk.after, strnlen(walk.after, NAME_BYTES_MAX));
    return catalog_rows(catalog, &from, ROW_KEY_HEAD, visit_entry, &walk, error);
}

static int visit_xattr(void *context, const struct row *row, struct error *error)
{
    struct walk *walk = context;
    char name[NAME_BYTES_MAX + 1];

    TRY(row_decode_xattr_name(row, name, error));
    return walk->visit.xattr(walk->context, name, row->value, row->value_length, error);
}

int catalog_xattrs(struct catalog *catalog, uint64_t inode, catalog_xattr_visitor *visit,
                   void *context, struct error *error)
{
    struct row_key from = row_key(ROWS_XATTR, inode);
    return catalog_rows(catalog, &from, ROW_KEY_HEAD, visit_xattr,
                        &(struct walk){.visit.xattr = visit, .context = context}, error);
}

int catalog_settings(struct catalog *catalog, catalog_xattr_visitor *visit, void *context,
                     struct error *error)
{
    struct row_key from = row_key(ROWS_SETTING, 0);
    return catalog_rows(catalog, &from, ROW_KEY_HEAD, visit_xattr,
                        &(struct walk){.visit.xattr = visit, .context = context}, error);
}

static int visit_piece(void *context, const struct row *row, struct error *error)
{
    struct walk *walk = context;
    struct catalog_piece piece;

    TRY(row_decode_piece(row, &piece, error));
    if (piece.inode == walk->previous.inode &&
        piece.offset < walk->previous.offset + walk->previous.length)
        return error_set(error, -EBADMSG, "the catalog's pieces of inode %" PRIu64 " overlap",
                         piece.inode);
    walk->previous = piece;
    return walk->visit.piece(walk->context, &piece, error);
}

int catalog_pieces(struct catalog *catalog, uint64_t inode, uint64_t offset,
                   catalog_piece_visitor *visit, void *context, struct error *error)
{
    struct row_key from = row_key_piece(inode, MIN(offset, INT64_MAX) + (uint64_t)1);
    return catalog_rows(catalog, &from, inode ? ROW_KEY_HEAD : 1, visit_piece,
                        &(struct walk){.visit.piece = visit, .context = context}, error);
}
