/* The inside of an archive, for backend/archive alone. */
#ifndef TIERFS_ARCHIVE_PRIVATE_H
#define TIERFS_ARCHIVE_PRIVATE_H

#include "backend/archive/archive.h"
#include "backend/archive/cache.h"
#include "backend/base/map.h"
#include "backend/base/thread.h"

#define ARCHIVE_KEY_BYTES 32
#define ARCHIVE_ID_BYTES 16

/* Its bytes, in hexadecimal, are the key text. */
struct archive_secret {
    uint8_t id[ARCHIVE_ID_BYTES];
    uint8_t encrypted;
    uint8_t master[ARCHIVE_KEY_BYTES];
};

struct archive {
    struct object_store *store;
    struct archive_secret secret;
    uint8_t blob_key[ARCHIVE_KEY_BYTES];
    char *directory;                 /* or NULL */
    const struct progress *progress; /* or NULL */
    struct cache *frames;
    struct cache *blocks;
    struct mutex lock; /* for the rest, and for the reference counts of runs and catalogs */
    struct map runs;   /* those that are open, by id */
    uint32_t runs_opened;
};

int archive_secret_parse(const char *key, struct archive_secret *secret, struct error *error);

/*
 * object_get() for an object of at most `limit` bytes. One that is longer is damaged, and so is one
 * on a bad sector under a directory.
 */
int archive_get(struct object_store *store, const char *key, size_t limit, struct buffer *contents,
                struct error *error);

/* `prefix`, then the number in 16 digits; and back. */
struct archive_key archive_numbered_key(const char *prefix, uint64_t number);
bool archive_parse_key(const char *prefix, const char *key, uint64_t *number);
/* The numbers above `after` that follow `prefix` in a key, ascending. The caller frees them. */
int archive_list_numbers(struct object_store *store, const char *prefix, uint64_t after,
                         uint64_t **numbers, size_t *count, struct error *error);

/* Small objects that are fetched at once, to hide the round trips. */
#define PARALLEL_REQUESTS 8

/* The `signed` of the format. */
void archive_put_signed(struct buffer *buffer, int64_t value);
int64_t archive_take_signed(struct cursor *cursor);
/* A varint; one above `most` fails the cursor. */
uint64_t archive_take_bounded(struct cursor *cursor, uint64_t most);

#endif
