#include "backend/archive/run.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "backend/archive/envelope.h"
#include "backend/archive/private.h"
#include "backend/archive/run_private.h"
#include "backend/base/file.h"

#define ENVELOPE_BYTES_MAX (2 * MIB)
#define PART_BYTES_MAX (RUN_PART_BYTES + ENVELOPE_BYTES_MAX)
#define UNFINISHED_PREFIX "unfinished-"

DEFINE_AUTO(closedir)

struct archive_key run_key(uint64_t id, uint32_t part)
{
    struct archive_key key;
    snprintf(key.text, sizeof key.text, RUN_PREFIX "%016" PRIx64 "-%08" PRIx32, id, part);
    return key;
}

bool run_parse_key(const char *key, uint64_t *id, uint32_t *part)
{
    if (strlen(key) != strlen(run_key(0, 0).text))
        return false;
    *id = strtoull(key + strlen(RUN_PREFIX), NULL, 16);
    *part = (uint32_t)strtoul(key + strlen(key) - 8, NULL, 16);
    return strcmp(run_key(*id, *part).text, key) == 0;
}

const struct commit_run *run_description(const struct run *run)
{
    return &run->description;
}

static struct run *run_new(struct archive *archive, uint64_t id)
{
    struct run *run = NEW(struct run);
    LOCKED(&archive->lock);
    *run = (struct run){.archive = archive,
                        .description.id = id,
                        .references = 1,
                        .serial = archive->runs_opened++,
                        .fd = -1};
    return run;
}

static bool drop_reference(struct run *run)
{
    struct archive *archive = run->archive;
    LOCKED(&archive->lock);
    if (--run->references > 0)
        return false;
    if (map_get(&archive->runs, run->description.id) == run)
        map_remove(&archive->runs, run->description.id);
    return true;
}

void run_close(struct run *run)
{
    if (!drop_reference(run))
        return;
    if (run->path && !run->kept)
        (void)unlink(run->path); /* If this fails, a sweep gets it. */
    io_close(&run->fd);
    buffer_free(&run->first_keys);
    free(run->path);
    free(run->parts);
    free(run->blocks);
    free(run);
}

void run_discard(struct run *run)
{
    run->kept = false;
}

static char *kept_path(const struct archive *archive, uint64_t id)
{
    return memory_format("%s/%s", archive->directory,
                         archive_numbered_key(RUN_FILE_PREFIX, id).text);
}

int run_create(struct archive *archive, uint64_t id, struct run **run, struct error *error)
{
    AUTO(run_close) struct run *self = run_new(archive, id);
    const char *directory = archive->directory ? archive->directory : getenv("TMPDIR");

    if (!directory || !*directory)
        directory = access("/var/tmp", W_OK) == 0 ? "/var/tmp" : "/tmp";
    AUTO(free) char *path = memory_format("%s/" UNFINISHED_PREFIX "XXXXXX", directory);
    self->fd = mkostemp(path, O_CLOEXEC);
    if (self->fd < 0) {
        error_format_system(error, -errno, "cannot keep the catalog in %s", directory);
        return -EIO; /* not -ENOENT, which would say that the catalog is missing */
    }
    if (archive->directory || unlink(path) < 0)
        self->path = TAKE(path);
    *run = TAKE(self);
    return 0;
}

static uint64_t local_length(const struct run *run)
{
    return run->description.bytes + 4 * (uint64_t)run->description.parts;
}

/* Authenticates the envelope at `offset` in the next part, and notes its block. Returns its length.
 */
static int index_block(struct run *run, const struct object_cipher *object_cipher,
                       uint8_t *envelope, size_t length, size_t offset, struct error *error)
{
    struct cursor body;

    TRY(envelope_open(object_cipher, offset, envelope, length, &body, error));
    struct run_block block = {run->description.parts,        offset,
                              body.left + ENVELOPE_OVERHEAD, 0,
                              run->first_keys.length,        run->ends_in_gap};
    block.key_length = archive_take_bounded(&body, ROW_KEY_MAX);
    cursor_copy(&body, buffer_extend(&run->first_keys, block.key_length), block.key_length);
    if (body.failed)
        return error_set(error, -EBADMSG, "%s holds a malformed block", object_cipher->name.text);
    APPEND(run->blocks, run->block_count, block);
    run->ends_in_gap = false;
    return (int)block.length;
}

static int index_blocks(struct run *run, const struct object_cipher *object_cipher,
                        struct buffer *part, struct error *error)
{
    /* The record that names this run has our version, so any other is damage. */
    if (envelope_check_header(part->data, part->length, RUN_MAGIC, object_cipher->name.text, NULL) <
        0)
        return error_set(error, -EBADMSG, "%s is damaged: it has no valid header",
                         object_cipher->name.text);
    for (size_t offset = ENVELOPE_HEADER_BYTES; offset < part->length;) {
        int length = index_block(run, object_cipher, part->data + offset, part->length - offset,
                                 offset, error);
        TRY(length);
        offset += length;
    }
    return 0;
}

/* Damage may have hit an envelope's length, so the next envelope is looked for at every offset. */
static void salvage_blocks(struct run *run, const struct object_cipher *object_cipher,
                           const struct buffer *part)
{
    size_t offset = ENVELOPE_HEADER_BYTES;

    while (offset + ENVELOPE_OVERHEAD < part->length) {
        size_t length = bytes_load_u32(part->data + offset) + (size_t)ENVELOPE_OVERHEAD;
        bool fits =
            length > ENVELOPE_OVERHEAD && length <= MIN(part->length - offset, ENVELOPE_BYTES_MAX);
        AUTO(free) uint8_t *copy = fits ? memory_copy(part->data + offset, length) : NULL;
        bool intact = fits && index_block(run, object_cipher, copy, length, offset, NULL) > 0;
        run->ends_in_gap |= !intact;
        offset += intact ? length : 1;
    }
    run->ends_in_gap |= offset != part->length;
}

/* Authenticates the next part, and notes where its blocks are. */
static int index_part(struct run *run, struct buffer *part, struct error *error)
{
    struct commit_run *description = &run->description;
    struct object_cipher object_cipher =
        object_cipher_for(run->archive, RUN_MAGIC, run_key(description->id, description->parts));

    if (run->salvaged)
        salvage_blocks(run, &object_cipher, part);
    else
        TRY(index_blocks(run, &object_cipher, part, error));
    struct run_part place = {local_length(run) + 4, part->length};
    APPEND(run->parts, description->parts, place);
    description->bytes += part->length;
    return 0;
}

int run_append(struct run *run, struct buffer *part, struct error *error)
{
    uint8_t length[4];

    bytes_store_u32(length, part->length);
    int result = file_write(run->fd, length, sizeof length, local_length(run));
    if (result == 0)
        result = file_write(run->fd, part->data, part->length, local_length(run) + sizeof length);
    if (result < 0)
        return error_system(error, result, "cannot write the local copy of the catalog");
    return index_part(run, part, error);
}

static void announce(struct run *run, uint64_t rows)
{
    struct archive *archive = run->archive;
    LOCKED(&archive->lock);
    run->description.rows = rows;
    run->kept = archive->directory != NULL;
    if (!map_get(&archive->runs, run->description.id))
        map_put(&archive->runs, run->description.id, run);
}

int run_keep(struct run *run, uint64_t rows, struct error *error)
{
    /* Not synced: a copy is authenticated before use, and the bucket has another. */
    if (run->archive->directory) {
        AUTO(free) char *path = kept_path(run->archive, run->description.id);
        if (rename(run->path, path) < 0)
            return error_system(error, -errno, "cannot create %s", path);
        free(run->path);
        run->path = TAKE(path);
    }
    announce(run, rows);
    return 0;
}

static int open_copy(struct archive *archive, const struct commit_run *wanted, struct run **run)
{
    AUTO(run_close) struct run *self = run_new(archive, wanted->id);
    AUTO_BUFFER struct buffer part = {0};

    self->path = kept_path(archive, wanted->id);
    self->fd = io_open(AT_FDCWD, self->path, O_RDONLY, 0);
    TRY(self->fd);
    while (self->description.parts < wanted->parts) {
        uint8_t header[4];
        if (file_read(self->fd, header, 4, local_length(self)) != 4 ||
            bytes_load_u32(header) > PART_BYTES_MAX)
            return -EBADMSG;
        ssize_t length = bytes_load_u32(header);
        part.length = 0;
        if (file_read(self->fd, buffer_extend(&part, length), length, local_length(self) + 4) !=
            length)
            return -EBADMSG;
        TRY(index_part(self, &part, NULL));
    }
    if (self->description.bytes != wanted->bytes)
        return -EBADMSG;
    announce(self, wanted->rows);
    *run = TAKE(self);
    return 0;
}

static int download(struct archive *archive, const struct commit_run *wanted,
                    const struct progress *progress, struct run **run, struct error *error)
{
    AUTO(run_close) struct run *self = NULL;
    AUTO_BUFFER struct buffer part = {0};
    struct archive_key key = run_key(wanted->id, 0);

    TRY(run_create(archive, wanted->id, &self, error));
    for (uint32_t i = 0; i < wanted->parts; i++) {
        /* A small run is not worth interrupting the account of a longer step. */
        if (wanted->parts > 1 && progress_report(progress, "reading the catalog",
                                                 self->description.bytes, wanted->bytes) < 0)
            return error_set(error, -ECANCELED, "interrupted");
        key = run_key(wanted->id, i);
        part.length = 0;
        TRY(archive_get(archive->store, key.text, PART_BYTES_MAX, &part, error));
        TRY(run_append(self, &part, error));
    }
    if (self->description.bytes != wanted->bytes)
        return error_set(error, -EBADMSG, "%s is damaged: its run has the wrong length", key.text);
    TRY(run_keep(self, wanted->rows, error));
    *run = TAKE(self);
    return 0;
}

int run_salvage(struct archive *archive, const struct commit_run *description, struct run **run,
                struct error *error)
{
    AUTO(run_close) struct run *self = NULL;
    AUTO_BUFFER struct buffer part = {0};

    TRY(run_create(archive, description->id, &self, error));
    self->salvaged = true;
    for (uint32_t i = 0; i < description->parts; i++) {
        part.length = 0;
        int result = archive_get(archive->store, run_key(description->id, i).text, PART_BYTES_MAX,
                                 &part, error);
        TRY(archive_is_damage(result) ? 0 : result);
        TRY(run_append(self, &part, error));
        /* A part may have been cut short exactly between two envelopes. All but the last are full.
         */
        self->ends_in_gap |= i + 1 < description->parts
                                 ? part.length < RUN_PART_BYTES
                                 : self->description.bytes != description->bytes;
    }
    if (self->block_count == 0)
        return error_set(error, -EBADMSG, "nothing is left of %s",
                         run_key(description->id, 0).text);
    *run = TAKE(self);
    return 0;
}

static struct run *share(struct archive *archive, uint64_t id)
{
    LOCKED(&archive->lock);
    struct run *run = map_get(&archive->runs, id);
    if (run)
        run->references++;
    return run;
}

int run_open(struct archive *archive, const struct commit_run *description,
             const struct progress *progress, struct run **run, struct error *error)
{
    *run = share(archive, description->id);
    if (*run || (archive->directory && open_copy(archive, description, run) == 0))
        return 0;
    return download(archive, description, progress, run, error);
}

int run_read_local(struct run *run, uint64_t position, size_t length, struct buffer *output,
                   struct error *error)
{
    ssize_t count = file_read(run->fd, buffer_extend(output, length), length, position);
    if (count != (ssize_t)length)
        return error_system(error, count < 0 ? (int)count : -EIO,
                            "cannot read the local copy of the catalog");
    return 0;
}

int run_read_part(struct run *run, uint32_t part, struct buffer *object, struct error *error)
{
    struct object_cipher object_cipher =
        object_cipher_for(run->archive, RUN_MAGIC, run_key(run->description.id, part));
    AUTO_BUFFER struct buffer copy = {0};

    TRY(run_read_local(run, run->parts[part].position, run->parts[part].length, &copy, error));
    buffer_put(object, copy.data, copy.length);
    /* The local disk may have spoilt it, and what is read here gets uploaded. */
    return envelope_check_object(&object_cipher, &copy, error);
}

int run_compare_part(struct run *run, uint32_t part, const struct buffer *object,
                     struct error *error)
{
    AUTO_BUFFER struct buffer stored = {0};

    int result = archive_get(run->archive->store, run_key(run->description.id, part).text,
                             object->length, &stored, error);
    if (result < 0)
        return archive_is_damage(result) ? 0 : result;
    return stored.length == object->length && memcmp(stored.data, object->data, stored.length) == 0;
}

int run_upload(struct run *run, struct error *error)
{
    for (uint32_t part = 0; part < run->description.parts; part++) {
        AUTO_BUFFER struct buffer object = {0};
        TRY(run_read_part(run, part, &object, error));
        TRY(object_put(run->archive->store, run_key(run->description.id, part).text, object.data,
                       object.length, NULL, error));
    }
    return 0;
}

void run_sweep(struct archive *archive, bool (*wanted)(void *context, uint64_t id), void *context)
{
    AUTO(closedir) DIR *directory = archive->directory ? opendir(archive->directory) : NULL;

    for (struct dirent *entry; directory && (entry = readdir(directory));) {
        uint64_t id;
        bool spare = strncmp(entry->d_name, UNFINISHED_PREFIX, strlen(UNFINISHED_PREFIX)) == 0;
        if (archive_parse_key(RUN_FILE_PREFIX, entry->d_name, &id)) {
            AUTO(run_close) struct run *open = share(archive, id);
            spare = !open && !wanted(context, id);
        }
        if (spare)
            (void)unlinkat(dirfd(directory), entry->d_name, 0); /* It only takes space. */
    }
}
