#include "backend/restore/reader.h"

#include <errno.h>
#include <inttypes.h>

#include "backend/archive/dates.h"
#include "backend/archive/locator.h"
#include "backend/base/clock.h"
#include "backend/base/log.h"
#include "backend/base/thread.h"
#include "backend/base/units.h"

/* A pack that is really lost must not cost a listing for each of its blobs. */
#define SEARCH_INTERVAL_NS SECOND_NS

struct reader {
    struct archive *archive;
    struct locator *locator;
    uint64_t newest_listed;

    struct mutex refresh_lock; /* taken before `lock` */
    int64_t next_search_ns;

    struct mutex lock;
    struct catalog *index;
};

bool reader_is_damage(int code)
{
    return blob_is_damage(code);
}

/* Returns 1, or 0 if too little is left, with `error` as it was. */
static int salvage(struct archive *archive, const struct commit *commit, struct catalog **files,
                   struct error *error)
{
    struct error cause;

    int result = catalog_salvage(archive, commit, files, &cause);
    if (result < 0)
        return archive_is_damage(result) ? 0 : error_set(error, result, "%s", cause.message);
    log_warning("the catalog of generation %" PRIu64 " is damaged, so what is left of it is used",
                commit->generation);
    return 1;
}

/* The newest intact catalog, or else what is left of the newest. */
static int open_newest(struct archive *archive, struct catalog **index, struct error *error)
{
    AUTO(free) struct commit_entry *entries = NULL;
    size_t count;

    int result = catalog_open_newest(archive, index, error);
    if (!archive_is_damage(result) || commit_load_all(archive, &entries, &count, NULL) < 0)
        return result;
    while (count-- > 0) {
        int found =
            entries[count].error.code ? 0 : salvage(archive, &entries[count].commit, index, error);
        if (found != 0)
            return MIN(found, 0);
    }
    return result;
}

int reader_open(struct archive *archive, struct reader **reader, struct error *error)
{
    AUTO(free) uint64_t *generations = NULL;
    size_t count;
    TRY(commit_list(archive, 0, &generations, &count, error));
    if (count == 0)
        return error_set(error, -ENOENT, "%s has no generation yet; `tierfs sync POOL` makes one",
                         object_url(archive_store(archive)));
    struct catalog *index;
    TRY(open_newest(archive, &index, error));
    *reader = NEW(struct reader);
    (*reader)->archive = archive;
    (*reader)->locator = locator_new(archive);
    (*reader)->newest_listed = generations[count - 1];
    (*reader)->index = index;
    mutex_init(&(*reader)->refresh_lock, RANK_READER_REFRESH);
    mutex_init(&(*reader)->lock, RANK_READER);
    return 0;
}

void reader_close(struct reader *reader)
{
    locator_free(reader->locator);
    catalog_close(reader->index);
    mutex_destroy(&reader->lock);
    mutex_destroy(&reader->refresh_lock);
    free(reader);
}

struct archive *reader_archive(const struct reader *reader)
{
    return reader->archive;
}

struct catalog *reader_index(struct reader *reader)
{
    LOCKED(&reader->lock);
    return catalog_share(reader->index);
}

static int open_by_number(struct reader *reader, uint64_t generation, bool salvaging,
                          struct catalog **files, struct error *error)
{
    struct commit commit;
    int result = commit_load(reader->archive, generation, &commit, error);
    if (result == -ENOENT)
        return error_set(error, result,
                         "there is no generation %" PRIu64 "; `tierfs generations` lists them",
                         generation);
    if (result == 0) {
        result = catalog_open(reader->archive, &commit, files, error);
        if (salvaging && archive_is_damage(result))
            result = salvage(reader->archive, &commit, files, error) ?: result;
    }
    if (result < 0)
        return error_wrap(error, result, "generation %" PRIu64 " is unreadable", generation);
    return 0;
}

static void warn_of_dates(const struct commit_entry *entries, size_t count, size_t chosen)
{
    for (size_t i = chosen; i < MIN(chosen + 2, count); i++)
        if (entries[i].redated)
            log_warning("a wrong clock dated generation %" PRIu64 "; it is taken to be of %s",
                        entries[i].generation, units_time(entries[i].commit.time_ns).text);
}

static int open_by_time(struct reader *reader, int64_t time_ns, struct catalog **files,
                        bool *fell_back, struct error *error)
{
    AUTO(free) struct commit_entry *entries = NULL;
    size_t count;
    TRY(commit_load_all(reader->archive, &entries, &count, error));
    const struct commit_entry *wanted = NULL;
    /* Whoever asks for a time that is still to come says that this machine's clock is behind. */
    int64_t now_ns = clock_now_ns();
    dates_correct(entries, count, time_ns > now_ns + MINUTE_NS ? DATES_NOW_UNKNOWN : now_ns);
    for (size_t i = count; i-- > 0;) {
        struct commit_entry *entry = &entries[i];
        int result = entry->error.code;
        /* Times are shown in whole seconds, and one that is typed back must find its generation. */
        if (result == 0 && entry->commit.time_ns / SECOND_NS > time_ns / SECOND_NS) {
            *fell_back = false;
            continue;
        }
        if (result == 0) {
            wanted = wanted ?: entry;
            result = catalog_open(reader->archive, &entry->commit, files, &entry->error);
        }
        if (result == 0) {
            warn_of_dates(entries, count, i);
            return 0;
        }
        if (!reader_is_damage(result))
            return error_set(error, result, "%s", entry->error.message);
        log_warning("generation %" PRIu64 " is unreadable: %s", entry->generation,
                    entry->error.message);
        *fell_back = true;
    }
    int found = wanted ? salvage(reader->archive, &wanted->commit, files, error) : 0;
    if (found != 0)
        return MIN(found, 0);
    return error_set(error, -ENOENT,
                     "no readable generation is as old as %s; `tierfs generations` lists them",
                     units_time(time_ns).text);
}

/* A generation that was published after the index was loaded has blobs that the index lacks. */
static void keep_up_with(struct reader *reader, struct catalog *files)
{
    LOCKED(&reader->refresh_lock);
    LOCKED(&reader->lock);
    if (catalog_commit(files)->generation <= catalog_commit(reader->index)->generation)
        return;
    catalog_close(reader->index);
    reader->index = catalog_share(files);
}

int reader_choose(struct reader *reader, const struct reader_choice *choice, struct catalog **files,
                  bool *fell_back, struct error *error)
{
    *fell_back = false;
    if (choice->generation == 0 && !choice->by_time) {
        *files = reader_index(reader);
        *fell_back = catalog_commit(*files)->generation < reader->newest_listed;
        return 0;
    }
    if (choice->generation > 0)
        TRY(open_by_number(reader, choice->generation, true, files, error));
    else
        TRY(open_by_time(reader, choice->time_ns, files, fell_back, error));
    keep_up_with(reader, *files);
    return 0;
}

static int refresh(struct reader *reader, struct error *error)
{
    AUTO(catalog_close) struct catalog *old = reader_index(reader);
    AUTO(free) uint64_t *generations = NULL;
    size_t count;
    TRY(commit_list(reader->archive, catalog_commit(old)->generation, &generations, &count, error));
    if (count == 0)
        return 0;
    AUTO(catalog_close) struct catalog *other = NULL;
    TRY(open_by_number(reader, generations[count - 1], false, &other, error));
    LOCKED(&reader->lock);
    struct catalog *replaced = reader->index;
    reader->index = other;
    other = replaced;
    return 0;
}

int reader_refresh(struct reader *reader, struct error *error)
{
    LOCKED(&reader->refresh_lock);
    return refresh(reader, error);
}

/* After a read through `*index` met a missing pack: 1 if there now is a newer index to try. */
static int find_newer_index(struct reader *reader, struct catalog **index, struct error *error)
{
    LOCKED(&reader->refresh_lock);
    if (clock_monotonic_ns() >= reader->next_search_ns) {
        struct error cause = {0};
        int64_t start_ns = clock_monotonic_ns();
        int result = refresh(reader, &cause);
        if (result < 0 && !reader_is_damage(result))
            return error_set(error, result, "%s", cause.message);
        int64_t now_ns = clock_monotonic_ns();
        reader->next_search_ns = now_ns + MAX(SEARCH_INTERVAL_NS, 10 * (now_ns - start_ns));
    }
    AUTO(catalog_close) struct catalog *tried = *index;
    *index = reader_index(reader);
    return *index != tried;
}

static int locate_in(void *frames, struct catalog *index, uint64_t number, struct error *error)
{
    return blob_locate(index, number, frames, error);
}

int reader_locate(struct reader *reader, struct catalog *files, uint64_t number,
                  struct blob_frames *frames, struct error *error)
{
    AUTO(catalog_close) struct catalog *index = reader_index(reader);
    return locator_try(reader->locator,
                       &(struct locator_query){files, index, number, locate_in, frames}, error);
}

static int read_from(void *context, struct catalog *index, uint64_t number, struct error *error)
{
    struct buffer *target = context;
    return blob_read(index, number, target->data, target->length, error);
}

int reader_blob(struct reader *reader, struct catalog *files, uint64_t number, void *data,
                size_t length, struct error *error)
{
    AUTO(catalog_close) struct catalog *index = reader_index(reader);
    struct buffer target = {.data = data, .length = length};
    struct locator_query query = {files, index, number, read_from, &target};

    int result = locator_try(reader->locator, &query, error);
    int newer = result == -ENOENT ? find_newer_index(reader, &index, error) : 0;
    TRY(newer);
    query.newest = index;
    return newer ? locator_try(reader->locator, &query, error) : result;
}

struct file_read {
    struct reader *reader;
    struct catalog *files;
};

static int read_for_file(void *context, uint64_t number, void *data, size_t length,
                         struct error *error)
{
    struct file_read *file = context;
    return reader_blob(file->reader, file->files, number, data, length, error);
}

int reader_file(struct reader *reader, struct catalog *files, uint64_t inode, uint64_t offset,
                void *data, size_t length, struct error *error)
{
    REQUIRE(length <= UINT32_MAX);
    return blob_read_range(files, &(struct catalog_piece){inode, offset, length, 0}, data,
                           read_for_file, &(struct file_read){reader, files}, error);
}
