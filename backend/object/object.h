/*
 * An object store: a prefix of an S3 bucket, or a directory.
 *
 * Calls block, and are safe from any number of threads at once: that is how requests run in
 * parallel. Passing failures are retried a bounded number of times. Keys are relative to the
 * store's URL, and are words of letters, digits, '-', '_' and '.' joined by '/'.
 *
 * Codes that a caller may act on; every message names the URL and the cause:
 *   -ENOENT     no such key (never: no such bucket or directory)
 *   -ENXIO      no such bucket, or the directory is missing or empty, as an unmounted disk's is
 *   -EACCES     the credentials are wrong, or do not allow this
 *   -EROFS      the store was opened read-only
 *   -ENOMEDIUM  the object is in an archive class; see object_thaw()
 *   -ERANGE     the object is shorter than the range
 *   -EFBIG      the object is longer than the limit
 *   -ECANCELED  object_cancel() was called
 *   -ENOTCONN   the server could not be reached, or went on failing, through every retry; or
 *               the directory is hung
 * A write that failed may still have taken effect.
 */
#ifndef TIERFS_OBJECT_OBJECT_H
#define TIERFS_OBJECT_OBJECT_H

#include "backend/base/bytes.h"

struct object_store;

/* Every field may be left zero, and an empty string counts as NULL. */
struct object_options {
    const char *endpoint;         /* before AWS_ENDPOINT_URL and the AWS files */
    const char *region;           /* before AWS_REGION and the AWS files */
    const char *credentials_file; /* an AWS credentials file, or AWS_...=VALUE lines */
    bool read_only;
    unsigned attempts; /* for each request; 0 means 8, with pauses of about 20 s in all */
    int64_t stall_ns;  /* the longest wait for the next byte; 0 means 30 s, or 60 for a directory */
};

/* Checks the form of a URL, and nothing else. */
int object_check_url(const char *url, struct error *error);

/* Reads the environment and the AWS files, but sends nothing. `options` may be NULL. */
int object_open(const char *url, const struct object_options *options, struct object_store **store,
                struct error *error);
/* No call may be running. */
void object_close(struct object_store *store);
DEFINE_AUTO(object_close)

/* From any thread: running calls, and all later ones, fail at once with -ECANCELED. */
void object_cancel(struct object_store *store);
/* Caps the uploads of all threads together, and their downloads likewise. 0 lifts the cap. */
void object_set_bandwidth(struct object_store *store, uint64_t bytes_per_second);

const char *object_url(const struct object_store *store);
/* What a pool should remember. Both are "" for a directory, and the endpoint is "" for AWS. */
const char *object_endpoint(const struct object_store *store);
const char *object_region(const struct object_store *store);

/*
 * Readies a place for a new backup, and proves that it can be written and read. This alone
 * creates a directory; other writes refuse one that it has not marked. The mark is a small object
 * that no listing shows.
 */
int object_prepare(struct object_store *store, struct error *error);

/* Durable, and whole or absent. Replaces what is there. `storage_class` may be NULL. */
int object_put(struct object_store *store, const char *key, const void *data, size_t length,
               const char *storage_class, struct error *error);

/*
 * Like object_put(), but -EEXIST if the key holds other bytes. Finding the same bytes is success,
 * so a lost reply is harmless. The first call probes whether the server honours If-None-Match.
 * If it does not, the key is read before and after, which leaves two racing writers a short window.
 */
int object_create(struct object_store *store, const char *key, const void *data, size_t length,
                  struct error *error);

/* Appends the whole object, of at most `limit` bytes, to `contents`; on failure, nothing. */
int object_get(struct object_store *store, const char *key, size_t limit, struct buffer *contents,
               struct error *error);
/* Reads exactly `length` bytes. */
int object_read(struct object_store *store, const char *key, uint64_t offset, void *data,
                size_t length, struct error *error);

enum object_state {
    OBJECT_READABLE,
    OBJECT_ARCHIVED,
    OBJECT_THAWING,
};

struct object_info {
    uint64_t size;
    int64_t modified_ns;     /* by the store's clock */
    char storage_class[32];  /* "" if the store names none */
    enum object_state state; /* from object_head() only */
};

int object_head(struct object_store *store, const char *key, struct object_info *info,
                struct error *error);

/*
 * Calls `visit` for each key that starts with `prefix` and sorts after `after` (which may be
 * NULL), in byte order. A negative result from `visit` ends the listing and is returned. Only a
 * result of 0 means that the listing was complete.
 */
typedef int object_visitor(void *context, const char *key, const struct object_info *info,
                           struct error *error);
int object_list(struct object_store *store, const char *prefix, const char *after,
                object_visitor *visit, void *context, struct error *error);

/* Deletes any number of keys; a missing one counts as deleted. After a failure, some may remain. */
int object_delete(struct object_store *store, const char *const *keys, size_t count,
                  struct error *error);

/*
 * Sets aside room for rewriting a pack, so that a store that has filled up can still be pruned.
 * A backup of `stored_bytes` gets up to 16 MiB; in a bucket, where room is paid for, only a large
 * one does. Giving the room up needs none.
 */
int object_keep_reserve(struct object_store *store, uint64_t stored_bytes, struct error *error);
int object_release_reserve(struct object_store *store, struct error *error);

/* Asks that an archived object be readable for `days`. Asking again is harmless. */
int object_thaw(struct object_store *store, const char *key, unsigned days, struct error *error);

/* Since the store was opened. Each attempt counts as a request. */
struct object_counters {
    uint64_t puts;
    uint64_t gets;
    uint64_t heads;
    uint64_t lists;
    uint64_t deletes;
    uint64_t thaws;
    uint64_t retries;
    uint64_t sent_bytes;
    uint64_t received_bytes;
};

struct object_counters object_counters(struct object_store *store);

#endif
