#include "backend/restore/reader.h"

#include <errno.h>
#include <inttypes.h>

#include "backend/base/clock.h"
#include "backend/base/log.h"
#include "backend/base/thread.h"
#include "backend/base/units.h"

/* A pack that is really lost must not cost a listing for each of its blobs. */
#define SEARCH_INTERVAL_NS SECOND_NS

struct reader {
    struct archive *archive;
    uint64_t newest_listed;

    pthread_mutex_t refresh_lock; /* taken before `lock` */
    int64_t next_search_ns;

    pthread_mutex_t lock;
    struct catalog *index;
};

bool reader_is_damage(int code)
{
    return archive_is_damage(code) || code == -ERANGE || code == -EFBIG || code == -EIO;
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
    TRY(catalog_open_newest(archive, &index, error));
    *reader = NEW(struct reader);
    (*reader)->archive = archive;
    (*reader)->newest_listed = generations[count - 1];
    (*reader)->index = index;
    mutex_init(&(*reader)->refresh_lock);
    mutex_init(&(*reader)->lock);
    return 0;
}

void reader_close(struct reader *reader)
{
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

static int open_by_number(struct reader *reader, uint64_t generation, struct catalog **files,
                          struct error *error)
{
    struct commit commit;
    int result = commit_load(reader->archive, generation, &commit, error);
    if (result == -ENOENT)
        return error_set(error, result,
                         "there is no generation %" PRIu64 "; `tierfs generations` lists them",
                         generation);
    if (result == 0)
        result = catalog_open(reader->archive, &commit, files, error);
    if (result < 0)
        return error_wrap(error, result, "generation %" PRIu64 " is unreadable", generation);
    return 0;
}

static int open_by_time(struct reader *reader, int64_t time_ns, struct catalog **files,
                        bool *fell_back, struct error *error)
{
    AUTO(free) struct commit_entry *entries = NULL;
    size_t count;
    TRY(commit_load_all(reader->archive, &entries, &count, error));
    for (size_t i = count; i-- > 0;) {
        struct commit_entry *entry = &entries[i];
        int result = entry->error.code;
        /* Times are shown in whole seconds, and one that is typed back must find its generation. */
        if (result == 0 && entry->commit.time_ns / SECOND_NS > time_ns / SECOND_NS) {
            *fell_back = false;
            continue;
        }
        if (result == 0)
            result = catalog_open(reader->archive, &entry->commit, files, &entry->error);
        if (result == 0)
            return 0;
        if (!reader_is_damage(result))
            return error_set(error, result, "%s", entry->error.message);
        log_warning("generation %" PRIu64 " is unreadable: %s", entry->generation,
                    entry->error.message);
        *fell_back = true;
    }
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
        TRY(open_by_number(reader, choice->generation, files, error));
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
    TRY(open_by_number(reader, generations[count - 1], &other, error));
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

int reader_blob(struct reader *reader, uint64_t number, void *data, size_t length,
                struct error *error)
{
    AUTO(catalog_close) struct catalog *index = reader_index(reader);
    int result = blob_read(index, number, data, length, error);
    int newer = result == -ENOENT ? find_newer_index(reader, &index, error) : 0;
    TRY(newer);
    return newer ? blob_read(index, number, data, length, error) : result;
}

int reader_file(struct reader *reader, struct catalog *files, uint64_t inode, uint64_t offset,
                void *data, size_t length, struct error *error)
{
    AUTO(catalog_close) struct catalog *index = reader_index(reader);
    int result = blob_read_file(files, index, inode, offset, data, length, error);
    int newer = result == -ENOENT ? find_newer_index(reader, &index, error) : 0;
    TRY(newer);
    return newer ? blob_read_file(files, index, inode, offset, data, length, error) : result;
}
