#include "backend/object/object.h"

#include <errno.h>
#include <string.h>

#include "backend/base/random.h"
#include "backend/object/driver.h"

#define KEY_MAX 255
#define RESERVE_KEY "tierfs-reserve"
#define RESERVE_BYTES_MIN (256 * KIB)
#define RESERVE_BYTES_MAX (16 * MIB)
#define RESERVE_OBJECT_FROM (16 * RESERVE_BYTES_MAX)
#define KEY_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_./"

enum conditions {
    CONDITIONS_UNKNOWN,
    CONDITIONS_HONOURED,
    CONDITIONS_UNRELIABLE,
};

struct object_store {
    const struct driver *driver;
    void *self;
    char *url;
    bool read_only;
    _Atomic enum conditions conditions;
    atomic_bool has_reserve; /* as an object */
    struct traffic *traffic;
};

static int parse_url(const char *url, const struct driver **driver, const char **location,
                     struct error *error)
{
    bool is_s3 = strncmp(url, "s3://", strlen("s3://")) == 0;
    if (!is_s3 && strncmp(url, "file://", strlen("file://")) != 0)
        return error_set(error, -EINVAL,
                         "a backup URL is s3://BUCKET/PREFIX or file:///DIRECTORY%s",
                         strncmp(url, "http", strlen("http")) == 0
                             ? "; the server's address goes in AWS_ENDPOINT_URL"
                             : "");
    *driver = is_s3 ? &s3_driver : &watchdog_driver;
    *location = strstr(url, "://") + strlen("://");
    return (*driver)->check(*location, error);
}

int object_check_url(const char *url, struct error *error)
{
    const struct driver *driver;
    const char *location;
    return parse_url(url, &driver, &location, error);
}

int object_open(const char *url, const struct object_options *options, struct object_store **store,
                struct error *error)
{
    const struct object_options defaults = {0};
    const char *location;
    options = options ? options : &defaults;
    AUTO(free) struct object_store *opened = NEW(struct object_store);
    TRY(parse_url(url, &opened->driver, &location, error));
    TRY(traffic_new(&opened->traffic, error));
    int result = opened->driver->open(location, options, opened->traffic, &opened->self, error);
    if (result < 0) {
        traffic_release(opened->traffic);
        return error_wrap(error, result, "%s", url);
    }
    opened->url = memory_string(url);
    for (size_t end = strlen(url); opened->url[end - 1] == '/' && url + end > location + 1; end--)
        opened->url[end - 1] = '\0';
    opened->read_only = options->read_only;
    *store = TAKE(opened);
    return 0;
}

void object_close(struct object_store *store)
{
    if (!store)
        return;
    store->driver->close(store->self);
    traffic_release(store->traffic);
    free(store->url);
    free(store);
}

void object_cancel(struct object_store *store)
{
    traffic_cancel(store->traffic);
}

void object_set_bandwidth(struct object_store *store, uint64_t bytes_per_second)
{
    traffic_set_rate(store->traffic, bytes_per_second);
}

const char *object_url(const struct object_store *store)
{
    return store->url;
}

const char *object_endpoint(const struct object_store *store)
{
    return store->driver->endpoint ? store->driver->endpoint(store->self) : "";
}

const char *object_region(const struct object_store *store)
{
    return store->driver->region ? store->driver->region(store->self) : "";
}

struct object_counters object_counters(struct object_store *store)
{
    LOCKED(&store->traffic->lock);
    return store->traffic->counters;
}

/* No word starts with a dot, so no key can climb out of a directory. */
static bool is_key_start(const char *text)
{
    return strlen(text) <= KEY_MAX && text[strspn(text, KEY_LETTERS)] == '\0' && text[0] != '.' &&
           text[0] != '/' && !strstr(text, "/.") && !strstr(text, "//");
}

static bool is_key(const char *text)
{
    return text[0] != '\0' && is_key_start(text) && text[strlen(text) - 1] != '/';
}

static int may_read(struct object_store *store, const char *key, struct error *error)
{
    if (!is_key(key))
        return error_set(error, -EINVAL, "not a valid key");
    return store->traffic->cancelled ? -ECANCELED : 0;
}

static int may_write(struct object_store *store, const char *key, struct error *error)
{
    if (store->read_only)
        return error_set(error, -EROFS, "the backup was opened for reading only");
    return may_read(store, key, error);
}

/* Says in a failure's message what was being done. */
static int conclude(struct object_store *store, int result, const char *action, const char *key,
                    struct error *error)
{
    if (result == -ECANCELED)
        error_format(error, result, "cancelled");
    if (result < 0)
        error_prefix(error, "cannot %s %s%s%s", action, store->url, key[0] ? "/" : "", key);
    return result;
}

int object_put(struct object_store *store, const char *key, const void *data, size_t length,
               const char *storage_class, struct error *error)
{
    struct driver_write write = {key, data, length, storage_class, false};
    int result = may_write(store, key, error);
    if (result == 0)
        result = store->driver->put(store->self, &write, error);
    return conclude(store, result, "write", key, error);
}

/* 0 if the key holds the bytes of `write`, -EEXIST if it holds others. */
static int compare(struct object_store *store, const struct driver_write *write,
                   struct error *error)
{
    AUTO_BUFFER struct buffer found = {0};
    int result = store->driver->get(store->self, write->key, write->length, &found, error);
    if (result < 0 && result != -EFBIG)
        return result;
    if (result == 0 && found.length == write->length &&
        (found.length == 0 || memcmp(found.data, write->data, found.length) == 0))
        return 0;
    return error_set(error, -EEXIST, "it already exists, with other contents");
}

/* Writes the mark conditionally until that is refused: a second success shows it is ignored. */
static int probe(struct object_store *store, struct error *error)
{
    struct driver_write mark = {DRIVER_MARK_KEY, DRIVER_MARK_TEXT, strlen(DRIVER_MARK_TEXT), NULL,
                                true};
    int result = store->driver->put(store->self, &mark, error);
    if (result == 0)
        result = store->driver->put(store->self, &mark, error);
    if (result < 0 && result != -EEXIST && result != -EOPNOTSUPP)
        return result;
    store->conditions = result == -EEXIST ? CONDITIONS_HONOURED : CONDITIONS_UNRELIABLE;
    return 0;
}

static int create(struct object_store *store, struct driver_write *write, struct error *error)
{
    TRY(may_write(store, write->key, error));
    if (store->conditions == CONDITIONS_UNKNOWN)
        TRY(probe(store, error));
    if (store->conditions == CONDITIONS_HONOURED) {
        write->if_absent = true;
        int result = store->driver->put(store->self, write, error);
        return result == -EEXIST ? compare(store, write, error) : result;
    }
    int result = compare(store, write, error);
    if (result != -ENOENT)
        return result;
    TRY(store->driver->put(store->self, write, error));
    return compare(store, write, error);
}

int object_create(struct object_store *store, const char *key, const void *data, size_t length,
                  struct error *error)
{
    struct driver_write write = {key, data, length, NULL, false};
    return conclude(store, create(store, &write, error), "write", key, error);
}

static int prepare(struct object_store *store, struct error *error)
{
    struct driver_write mark = {DRIVER_MARK_KEY, DRIVER_MARK_TEXT, strlen(DRIVER_MARK_TEXT), NULL,
                                false};
    TRY(may_write(store, mark.key, error));
    if (store->driver->prepare)
        TRY(store->driver->prepare(store->self, error));
    TRY(store->driver->put(store->self, &mark, error));
    int result = compare(store, &mark, error);
    if (result == -EEXIST || result == -ENOENT)
        return error_set(error, -EIO, "what was written there could not be read back");
    return result;
}

int object_prepare(struct object_store *store, struct error *error)
{
    return conclude(store, prepare(store, error), "write to", "", error);
}

int object_get(struct object_store *store, const char *key, size_t limit, struct buffer *contents,
               struct error *error)
{
    size_t before = contents->length;
    int result = may_read(store, key, error);
    if (result == 0)
        result = store->driver->get(store->self, key, limit, contents, error);
    if (result == -EFBIG)
        error_format(error, result, "it is longer than the %zu bytes allowed", limit);
    if (result < 0)
        contents->length = before;
    return conclude(store, result, "read", key, error);
}

int object_read(struct object_store *store, const char *key, uint64_t offset, void *data,
                size_t length, struct error *error)
{
    int result = may_read(store, key, error);
    if (result == 0 && (length > INT64_MAX || offset > INT64_MAX - length))
        result = -ERANGE;
    if (result == 0 && length > 0)
        result = store->driver->read(store->self, key, offset, data, length, error);
    if (result == -ERANGE)
        error_format(error, result, "it is shorter than it should be");
    return conclude(store, result, "read", key, error);
}

int object_head(struct object_store *store, const char *key, struct object_info *info,
                struct error *error)
{
    *info = (struct object_info){0};
    int result = may_read(store, key, error);
    if (result == 0)
        result = store->driver->head(store->self, key, info, error);
    return conclude(store, result, "read", key, error);
}

struct listing {
    object_visitor *visit;
    void *context;
    bool stopped;
};

/* Leaves out the mark, and names that we cannot have written. */
static int visit_ours(void *context, const char *key, const struct object_info *info,
                      struct error *error)
{
    struct listing *listing = context;
    if (!is_key(key) || strcmp(key, DRIVER_MARK_KEY) == 0)
        return 0;
    int result = listing->visit(listing->context, key, info, error);
    listing->stopped = result < 0;
    return MIN(result, 0);
}

int object_list(struct object_store *store, const char *prefix, const char *after,
                object_visitor *visit, void *context, struct error *error)
{
    struct listing listing = {visit, context, false};
    int result = store->traffic->cancelled ? -ECANCELED : 0;
    if (!is_key_start(prefix))
        result = error_set(error, -EINVAL, "not the start of a valid key");
    if (result == 0)
        result = store->driver->list(store->self, prefix, after ? after : "", visit_ours, &listing,
                                     error);
    return listing.stopped ? result : conclude(store, result, "list", prefix, error);
}

int object_delete(struct object_store *store, const char *const *keys, size_t count,
                  struct error *error)
{
    for (size_t i = 0; i < count; i++)
        TRY(conclude(store, may_write(store, keys[i], error), "delete", keys[i], error));
    if (count == 0)
        return 0;
    int result = store->driver->remove(store->self, keys, count, error);
    return conclude(store, result, "delete from", "", error);
}

static int put_reserve(struct object_store *store, struct error *error)
{
    int result = object_head(store, RESERVE_KEY, &(struct object_info){0}, error);
    if (result == -ENOENT) {
        /* Random, since a server may compress. */
        AUTO(free) uint8_t *filler = memory_resize(NULL, RESERVE_BYTES_MAX, 1);
        random_bytes(filler, RESERVE_BYTES_MAX);
        result = object_put(store, RESERVE_KEY, filler, RESERVE_BYTES_MAX, NULL, error);
    }
    store->has_reserve = result == 0;
    return result;
}

int object_keep_reserve(struct object_store *store, uint64_t stored_bytes, struct error *error)
{
    if (!store->driver->reserve)
        return stored_bytes < RESERVE_OBJECT_FROM || store->has_reserve ? 0
                                                                        : put_reserve(store, error);
    uint64_t bytes = MIN(stored_bytes + RESERVE_BYTES_MIN, RESERVE_BYTES_MAX);
    int result =
        may_write(store, RESERVE_KEY, error) ?: store->driver->reserve(store->self, bytes, error);
    return conclude(store, result, "set room aside in", "", error);
}

int object_release_reserve(struct object_store *store, struct error *error)
{
    store->has_reserve = false;
    if (!store->driver->reserve)
        return object_delete(store, &(const char *){RESERVE_KEY}, 1, error);
    int result =
        may_write(store, RESERVE_KEY, error) ?: store->driver->reserve(store->self, 0, error);
    return conclude(store, result, "free room in", "", error);
}

/* Thawing changes no object, so a read-only store may ask for it. */
int object_thaw(struct object_store *store, const char *key, unsigned days, struct error *error)
{
    int result = may_read(store, key, error);
    if (result == 0 && store->driver->thaw)
        result = store->driver->thaw(store->self, key, days, error);
    return conclude(store, result, "thaw", key, error);
}
