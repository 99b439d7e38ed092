#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "backend/archive/envelope.h"
#include "backend/archive/private.h"

#define FRAME_CACHE_BYTES (128 * MIB)
#define BLOCK_CACHE_BYTES (32 * MIB)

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
