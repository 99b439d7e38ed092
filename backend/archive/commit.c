#include "backend/archive/commit.h"

#include <errno.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>

#include "backend/archive/blob.h"
#include "backend/archive/envelope.h"
#include "backend/archive/private.h"
#include "backend/base/random.h"
#include "backend/base/workers.h"

#define COMMIT_MAGIC "TFSC"
#define COMMIT_BYTES_MAX (64 * KIB)
/* So that a stray key with a huge number cannot use up the blob numbers. */
#define SKIPPED_RANGES_MAX ((uint64_t)1 << 24)

struct archive_key commit_key(uint64_t generation)
{
    return archive_numbered_key(COMMIT_PREFIX, generation);
}

struct commit commit_after(const struct commit *parent, const char *writer)
{
    struct commit commit = *parent;
    commit.version = COMMIT_VERSION;
    commit.generation = parent->generation + 1;
    commit.id = random_u64() | 1; /* 0 means none */
    commit.parent_generation = parent->generation;
    commit.parent_id = parent->id;
    snprintf(commit.writer, sizeof commit.writer, "%s", writer);
    return commit;
}

void commit_skip(struct commit *commit, uint64_t last)
{
    if (last < commit->generation)
        return;
    commit->generation = last + 1;
    /*
     * Should one of them turn up after all, its blob numbers must not have a new meaning. It may
     * have skipped from the same parent itself, so each is left a range of its own.
     */
    commit->next_blob += MIN(last - commit->parent_generation, SKIPPED_RANGES_MAX) << 32;
}

int commit_skip_packs(struct archive *archive, struct commit *commit, struct error *error)
{
    AUTO(free) uint64_t *packs = NULL;
    size_t count;
    uint64_t limit = MIN(commit->next_pack + SKIPPED_RANGES_MAX, INT32_MAX);

    TRY(archive_list_numbers(archive->store, PACK_PREFIX, commit->next_pack << 32, &packs, &count,
                             error));
    for (size_t i = 0; i < count && pack_serial(packs[i]) < limit; i++)
        commit->next_pack = pack_serial(packs[i]) + 1;
    return 0;
}

void commit_encode(const struct commit *commit, struct buffer *buffer)
{
    buffer_put_varint(buffer, commit->generation);
    buffer_put_u64(buffer, commit->id);
    buffer_put_varint(buffer, commit->parent_generation);
    buffer_put_u64(buffer, commit->parent_id);
    archive_put_signed(buffer, commit->time_ns);
    buffer_put_varint(buffer, commit->view);
    buffer_put_blob(buffer, commit->writer, strlen(commit->writer));
    buffer_put_varint(buffer, commit->inodes);
    buffer_put_varint(buffer, commit->bytes);
    buffer_put_varint(buffer, commit->missing_bytes);
    buffer_put_varint(buffer, commit->pack_bytes);
    buffer_put_varint(buffer, commit->next_inode);
    buffer_put_varint(buffer, commit->next_blob);
    buffer_put_varint(buffer, commit->next_pack);
    buffer_put_varint(buffer, commit->savings.offered_bytes);
    archive_put_signed(buffer, commit->savings.deduplicated_bytes);
    archive_put_signed(buffer, commit->savings.delta_bytes);
    archive_put_signed(buffer, commit->savings.similar_bytes);
    archive_put_signed(buffer, commit->savings.compressed_bytes);
    buffer_put_varint(buffer, commit->run_count);
    for (size_t i = 0; i < commit->run_count; i++) {
        buffer_put_u64(buffer, commit->runs[i].id);
        buffer_put_varint(buffer, commit->runs[i].rows);
        buffer_put_varint(buffer, commit->runs[i].bytes);
        buffer_put_varint(buffer, commit->runs[i].parts);
    }
    if (commit->version == 1)
        return;
    stopwatch_encode(&commit->stopwatch, buffer);
    buffer_put_varint(buffer, commit->origin.epoch);
    buffer_put_u64(buffer, commit->origin.token);
    buffer_put_varint(buffer, commit->origin.commit);
    buffer_put_varint(buffer, commit->origin.settled_view);
    buffer_put_varint(buffer, commit->losses);
}

int commit_decode(const void *data, size_t length, struct commit *commit)
{
    struct cursor cursor = cursor_over(data, length);

    *commit = (struct commit){0};
    commit->generation = archive_take_bounded(&cursor, INT64_MAX);
    commit->id = cursor_u64(&cursor);
    commit->parent_generation = cursor_varint(&cursor);
    commit->parent_id = cursor_u64(&cursor);
    commit->time_ns = archive_take_signed(&cursor);
    commit->view = cursor_varint(&cursor);
    cursor_copy(&cursor, commit->writer, archive_take_bounded(&cursor, COMMIT_WRITER_MAX));
    commit->inodes = cursor_varint(&cursor);
    commit->bytes = cursor_varint(&cursor);
    commit->missing_bytes = cursor_varint(&cursor);
    commit->pack_bytes = cursor_varint(&cursor);
    commit->next_inode = cursor_varint(&cursor);
    commit->next_blob = archive_take_bounded(&cursor, INT64_MAX);
    commit->next_pack = archive_take_bounded(&cursor, INT32_MAX);
    commit->savings.offered_bytes = cursor_varint(&cursor);
    commit->savings.deduplicated_bytes = archive_take_signed(&cursor);
    commit->savings.delta_bytes = archive_take_signed(&cursor);
    commit->savings.similar_bytes = archive_take_signed(&cursor);
    commit->savings.compressed_bytes = archive_take_signed(&cursor);
    commit->run_count = archive_take_bounded(&cursor, COMMIT_RUNS_MAX);
    for (size_t i = 0; i < commit->run_count; i++) {
        commit->runs[i].id = cursor_u64(&cursor);
        commit->runs[i].rows = cursor_varint(&cursor);
        commit->runs[i].bytes = cursor_varint(&cursor);
        commit->runs[i].parts = archive_take_bounded(&cursor, UINT32_MAX);
    }
    commit->version = cursor.left > 0 ? COMMIT_VERSION : 1;
    if (commit->version > 1) {
        commit->stopwatch = stopwatch_decode(&cursor);
        commit->origin.epoch = cursor_varint(&cursor);
        commit->origin.token = cursor_u64(&cursor);
        commit->origin.commit = cursor_varint(&cursor);
        commit->origin.settled_view = cursor_varint(&cursor);
        commit->losses = cursor_varint(&cursor);
    }
    bool ordered = commit->parent_generation < commit->generation;
    return cursor.failed || cursor.left || !ordered ? -EBADMSG : 0;
}

int commit_list(struct archive *archive, uint64_t after, uint64_t **generations, size_t *count,
                struct error *error)
{
    return archive_list_numbers(archive->store, COMMIT_PREFIX, after, generations, count, error);
}

static struct object_cipher cipher_of(const struct archive *archive, uint64_t generation,
                                      uint32_t version)
{
    struct object_cipher object_cipher =
        object_cipher_for(archive, COMMIT_MAGIC, commit_key(generation));
    bytes_store_u32(object_cipher.header + strlen(COMMIT_MAGIC), version);
    return object_cipher;
}

/* The envelope covers the version, so it tells a flipped bit from a newer format. */
static bool has_altered_version(const struct archive *archive, uint64_t generation,
                                const struct buffer *object)
{
    for (uint32_t version = 1; version <= COMMIT_VERSION; version++) {
        struct object_cipher object_cipher = cipher_of(archive, generation, version);
        AUTO(free) uint8_t *copy = memory_copy(object->data, object->length);
        if (envelope_open(&object_cipher, ENVELOPE_HEADER_BYTES, copy + ENVELOPE_HEADER_BYTES,
                          object->length - ENVELOPE_HEADER_BYTES, &(struct cursor){0}, NULL) == 0)
            return true;
    }
    return false;
}

int commit_load(struct archive *archive, uint64_t generation, struct commit *commit,
                struct error *error)
{
    struct archive_key key = commit_key(generation);
    AUTO_BUFFER struct buffer object = {0};
    struct commit decoded;
    struct cursor body;

    TRY(archive_get(archive->store, key.text, COMMIT_BYTES_MAX, &object, error));
    int version = envelope_check_version(object.data, object.length, COMMIT_MAGIC, COMMIT_VERSION,
                                         key.text, error);
    if (version == -EPROTONOSUPPORT && has_altered_version(archive, generation, &object))
        return error_set(error, -EBADMSG, "%s is damaged: its version was altered", key.text);
    TRY(version);
    struct object_cipher object_cipher = cipher_of(archive, generation, version);
    TRY(envelope_open(&object_cipher, ENVELOPE_HEADER_BYTES, object.data + ENVELOPE_HEADER_BYTES,
                      object.length - ENVELOPE_HEADER_BYTES, &body, error));
    if (ENVELOPE_HEADER_BYTES + ENVELOPE_OVERHEAD + body.left != object.length ||
        commit_decode(body.at, body.left, &decoded) < 0 || decoded.generation != generation ||
        decoded.version != (uint32_t)version)
        return error_set(error, -EBADMSG, "%s is damaged: it is no commit record", key.text);
    *commit = decoded;
    return 0;
}

struct loading {
    struct archive *archive;
    struct commit_entry *entries;
    size_t count;
    atomic_size_t begun;
};

static int load_entry(void *context, size_t index, struct error *error)
{
    struct loading *loading = context;
    struct commit_entry *entry = &loading->entries[index];
    if (progress_report(loading->archive->progress, PROGRESS_COUNTING("reading generations"),
                        loading->begun++, loading->count) < 0)
        return error_set(error, -ECANCELED, "interrupted");
    int code = commit_load(loading->archive, entry->generation, &entry->commit, &entry->error);

    entry->error.code = code;
    /* These say nothing of the record, and the other loads would only meet them too. */
    if (code == -ENOTCONN || code == -ECANCELED)
        return error_set(error, code, "%s", entry->error.message);
    return 0;
}

int commit_load_all(struct archive *archive, struct commit_entry **entries, size_t *count,
                    struct error *error)
{
    AUTO(free) uint64_t *generations = NULL;
    size_t listed;

    TRY(commit_list(archive, 0, &generations, &listed, error));
    AUTO(free) struct commit_entry *all = NEW_ARRAY(struct commit_entry, listed);
    for (size_t i = 0; i < listed; i++)
        all[i].generation = generations[i];
    TRY(workers_for_each("archive", PARALLEL_REQUESTS, listed, load_entry,
                         &(struct loading){archive, all, listed, 0}, error));

    *count = 0;
    for (size_t i = 0; i < listed; i++)
        if (all[i].error.code != -ENOENT) /* pruned since the listing */
            all[(*count)++] = all[i];
    *entries = TAKE(all);
    return 0;
}

void commit_encode_object(const struct archive *archive, const struct commit *commit,
                          struct buffer *object)
{
    struct object_cipher object_cipher = cipher_of(archive, commit->generation, commit->version);
    AUTO_BUFFER struct buffer body = {0};

    commit_encode(commit, &body);
    envelope_put(&object_cipher, object, body.data, body.length);
}

int commit_store(struct archive *archive, const struct commit *commit, struct error *error)
{
    AUTO_BUFFER struct buffer object = {0};

    commit_encode_object(archive, commit, &object);
    return object_create(archive->store, commit_key(commit->generation).text, object.data,
                         object.length, error);
}
