#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "backend/archive/envelope.h"
#include "backend/archive/private.h"

#define FRAME_CACHE_BYTES (128 * MIB)
#define BLOCK_CACHE_BYTES (32 * MIB)

bool archive_is_damage(int code)
{
    return code == -ENOENT || code == -EBADMSG;
}

int archive_open(struct object_store *store, const char *key, const struct archive_options *options,
                 struct archive **archive, struct error *error)
{
    struct archive_secret secret;
    TRY(archive_secret_parse(key, &secret, error));

    struct archive *self = NEW(struct archive);
    self->store = store;
    self->secret = secret;
    hmac_sha256(secret.master, "blob", 4, self->blob_key);
    if (options && options->directory)
        self->directory = memory_string(options->directory);
    self->frames =
        cache_new(options && options->cache_bytes ? options->cache_bytes : FRAME_CACHE_BYTES);
    self->blocks = cache_new(BLOCK_CACHE_BYTES);
    mutex_init(&self->lock, RANK_ARCHIVE);
    *archive = self;
    return 0;
}

void archive_close(struct archive *archive)
{
    REQUIRE(archive->runs.count == 0);
    map_free(&archive->runs);
    cache_free(archive->frames);
    cache_free(archive->blocks);
    mutex_destroy(&archive->lock);
    free(archive->directory);
    explicit_bzero(archive, sizeof *archive);
    free(archive);
}

struct object_store *archive_store(const struct archive *archive)
{
    return archive->store;
}

void archive_watch(struct archive *archive, const struct progress *progress)
{
    archive->progress = progress;
}

int archive_get(struct object_store *store, const char *key, size_t limit, struct buffer *contents,
                struct error *error)
{
    int result = object_get(store, key, limit, contents, error);
    if (result == -EFBIG || result == -EIO || result == -EUCLEAN)
        return error_wrap(error, -EBADMSG, "%s is damaged", key);
    return result;
}

struct archive_key archive_numbered_key(const char *prefix, uint64_t number)
{
    struct archive_key key;
    snprintf(key.text, sizeof key.text, "%s%016" PRIx64, prefix, number);
    return key;
}

bool archive_parse_key(const char *prefix, const char *key, uint64_t *number)
{
    size_t length = strlen(prefix);
    if (strncmp(key, prefix, length) != 0)
        return false;
    *number = strtoull(key + length, NULL, 16);
    return strcmp(archive_numbered_key(prefix, *number).text, key) == 0;
}

struct numbers {
    const char *prefix;
    uint64_t *numbers;
    size_t count;
};

static int collect_number(void *context, const char *key, const struct object_info *info,
                          struct error *error)
{
    struct numbers *found = context;
    uint64_t number;
    (void)info, (void)error;
    if (archive_parse_key(found->prefix, key, &number))
        APPEND(found->numbers, found->count, number);
    return 0;
}

int archive_list_numbers(struct object_store *store, const char *prefix, uint64_t after,
                         uint64_t **numbers, size_t *count, struct error *error)
{
    struct numbers found = {.prefix = prefix};
    struct archive_key start = archive_numbered_key(prefix, after);
    int result =
        object_list(store, prefix, after ? start.text : NULL, collect_number, &found, error);
    if (result < 0) {
        free(found.numbers);
        return result;
    }
    *numbers = found.numbers;
    *count = found.count;
    return 0;
}

void archive_put_signed(struct buffer *buffer, int64_t value)
{
    buffer_put_varint(buffer, (uint64_t)value << 1 ^ (value < 0 ? UINT64_MAX : 0));
}

int64_t archive_take_signed(struct cursor *cursor)
{
    uint64_t value = cursor_varint(cursor);
    return (int64_t)(value >> 1 ^ (value & 1 ? UINT64_MAX : 0));
}

uint64_t archive_take_bounded(struct cursor *cursor, uint64_t most)
{
    uint64_t value = cursor_varint(cursor);
    if (value <= most)
        return value;
    cursor->failed = true;
    return 0;
}
