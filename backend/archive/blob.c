#include "backend/archive/blob.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "backend/archive/delta.h"
#include "backend/archive/envelope.h"
#include "backend/archive/frame.h"
#include "backend/archive/private.h"
#include "backend/archive/rows.h"
#include "backend/base/random.h"

struct archive_key pack_key(uint64_t pack)
{
    return archive_numbered_key(PACK_PREFIX, pack);
}

bool pack_parse_key(const char *key, uint64_t *pack)
{
    return archive_parse_key(PACK_PREFIX, key, pack);
}

bool blob_is_damage(int code)
{
    return archive_is_damage(code) || code == -ERANGE || code == -EFBIG || code == -EIO ||
           code == -EUCLEAN;
}

bool blob_is_same(const struct blob *a, const struct blob *b)
{
    return a->length == b->length && memcmp(a->hash, b->hash, sizeof a->hash) == 0;
}

void blob_hash(const struct archive *archive, const void *data, size_t length,
               uint8_t hash[BLOB_HASH_BYTES])
{
    uint8_t digest[32];
    hmac_sha256(archive->blob_key, data, length, digest);
    memcpy(hash, digest, BLOB_HASH_BYTES);
}

int blob_find(struct catalog *index, uint64_t number, struct blob *blob, struct error *error)
{
    struct row_key key = row_key(ROWS_BLOB, number);
    AUTO_BUFFER struct buffer value = {0};

    if (number == 0)
        return error_set(error, -ENOENT, "the pool could not read these bytes to back them up");
    int result = catalog_get(index, &key, &value, error);
    if (result == -ENOENT)
        return error_set(error, result, "the backup no longer has blob %" PRIu64, number);
    TRY(result);
    struct row row = row_of(&key, &value);
    return row_decode_blob(&row, blob, error);
}

int blob_find_pack(struct catalog *index, uint64_t number, struct blob_pack *pack,
                   struct error *error)
{
    struct row_key key = row_key(ROWS_PACK, number);
    AUTO_BUFFER struct buffer value = {0};

    int result = catalog_get(index, &key, &value, error);
    if (result == -ENOENT)
        return error_set(error, result, "the catalog does not know %s", pack_key(number).text);
    TRY(result);
    struct row row = row_of(&key, &value);
    return row_decode_pack(&row, pack, error);
}

static int malformed(const struct blob *blob, struct error *error)
{
    return error_set(error, -EBADMSG, "blob %" PRIu64 " in %s is damaged", blob->number,
                     pack_key(blob->frame.pack).text);
}

/* Holding each delta to its stated chain bounds the work that any catalog can cause. */
static int find_bases(struct catalog *index, const struct blob *blob, struct blob *bases,
                      struct error *error)
{
    uint32_t chain = 1;
    for (size_t i = 0; i < blob->base_count; i++) {
        TRY(blob_find(index, blob->bases[i], &bases[i], error));
        chain += bases[i].chain;
    }
    return blob->base_count == 0 || chain <= blob->chain ? 0 : malformed(blob, error);
}

static int collect_frames(struct catalog *index, const struct blob *blob,
                          struct blob_frames *frames, struct error *error)
{
    struct blob bases[BLOB_BASES_MAX];

    TRY(find_bases(index, blob, bases, error));
    for (size_t i = 0; i < blob->base_count; i++)
        TRY(collect_frames(index, &bases[i], frames, error));
    for (size_t i = 0; i < frames->count; i++)
        if (frames->frames[i].pack == blob->frame.pack &&
            frames->frames[i].offset == blob->frame.offset)
            return 0;
    REQUIRE(frames->count < COUNT_OF(frames->frames));
    frames->frames[frames->count++] = blob->frame;
    return 0;
}

int blob_locate(struct catalog *index, uint64_t number, struct blob_frames *frames,
                struct error *error)
{
    struct blob blob;

    frames->count = 0;
    TRY(blob_find(index, number, &blob, error));
    return collect_frames(index, &blob, frames, error);
}

struct frame_load {
    struct archive *archive;
    const struct blob *blob;
    const struct buffer *pack; /* if it has been downloaded */
};

static int read_envelope(const struct frame_load *load, uint8_t *envelope, struct error *error)
{
    const struct blob_frame *frame = &load->blob->frame;

    if (!load->pack)
        return object_read(load->archive->store, pack_key(frame->pack).text, frame->offset,
                           envelope, frame->length, error);
    if ((uint64_t)frame->offset + frame->length > load->pack->length)
        return -ERANGE;
    memcpy(envelope, load->pack->data + frame->offset, frame->length);
    return 0;
}

static int fetch_frame(void *context, struct buffer *decoded, struct error *error)
{
    struct frame_load *load = context;
    const struct blob_frame *frame = &load->blob->frame;
    struct object_cipher object_cipher =
        object_cipher_for(load->archive, PACK_MAGIC, pack_key(frame->pack));
    AUTO(free) uint8_t *envelope = memory_resize(NULL, frame->length, 1);
    struct cursor body;

    int result = read_envelope(load, envelope, error);
    if (result == -ERANGE)
        return error_set(error, -EBADMSG, "%s is damaged: it is too short",
                         object_cipher.name.text);
    TRY(result);
    TRY(envelope_open(&object_cipher, frame->offset, envelope, frame->length, &body, error));
    return frame_decode(body, decoded) < 0 ? malformed(load->blob, error) : 0;
}

static int load_frame(void *context, struct buffer *decoded, struct error *error)
{
    int result = fetch_frame(context, decoded, error);
    if (result != -EBADMSG)
        return result;
    /* The damage may have been done on the way here. */
    decoded->length = 0;
    return fetch_frame(context, decoded, error);
}

static int hold_stored(struct frame_load load, struct cache_item **item, const uint8_t **stored,
                       struct error *error)
{
    const struct blob *blob = load.blob;
    uint64_t mixed = random_next(&(uint64_t){blob->frame.pack}) + blob->frame.offset;

    TRY(cache_get(load.archive->frames, mixed, load_frame, &load, item, error));
    const struct buffer *frame = cache_contents(*item);
    if (!frame->data || blob->stored_offset + (size_t)blob->stored_length > frame->length)
        return malformed(blob, error);
    *stored = frame->data + blob->stored_offset;
    return 0;
}

int blob_read_stored(struct archive *archive, const struct blob *blob, struct buffer *stored,
                     struct error *error)
{
    AUTO(cache_release) struct cache_item *item = NULL;
    const uint8_t *bytes;

    TRY(hold_stored((struct frame_load){archive, blob, NULL}, &item, &bytes, error));
    buffer_put(stored, bytes, blob->stored_length);
    return 0;
}

static int decode(struct catalog *index, const struct blob *blob, uint8_t *data,
                  struct error *error)
{
    AUTO(cache_release) struct cache_item *item = NULL;
    AUTO_BUFFER struct buffer base = {0};
    struct blob bases[BLOB_BASES_MAX];
    const uint8_t *stored;

    TRY(find_bases(index, blob, bases, error));
    for (size_t i = 0; i < blob->base_count; i++)
        TRY(decode(index, &bases[i], buffer_extend(&base, bases[i].length), error));
    TRY(hold_stored((struct frame_load){catalog_archive(index), blob, NULL}, &item, &stored,
                    error));
    if (blob->chain == 0)
        memcpy(data, stored, blob->length);
    else if (!delta_apply(&base, cursor_over(stored, blob->stored_length), data, blob->length))
        return malformed(blob, error);
    return 0;
}

int blob_read(struct catalog *index, uint64_t number, void *data, size_t length,
              struct error *error)
{
    struct blob blob;
    uint8_t hash[BLOB_HASH_BYTES];

    TRY(blob_find(index, number, &blob, error));
    if (blob.length != length)
        return malformed(&blob, error);
    TRY(decode(index, &blob, data, error));
    blob_hash(catalog_archive(index), data, length, hash);
    return memcmp(hash, blob.hash, sizeof hash) == 0 ? 0 : malformed(&blob, error);
}

int blob_matches(struct catalog *index, uint64_t number, const void *data, size_t length,
                 struct error *error)
{
    struct blob blob;
    uint8_t hash[BLOB_HASH_BYTES];

    TRY(blob_find(index, number, &blob, error));
    blob_hash(catalog_archive(index), data, length, hash);
    return blob.length == length && memcmp(hash, blob.hash, sizeof hash) == 0;
}

int blob_check(struct catalog *index, const struct blob *blob, const struct buffer *pack,
               struct blob *culprit, struct error *error)
{
    AUTO(cache_release) struct cache_item *item = NULL;
    AUTO(free) uint8_t *data = memory_resize(NULL, blob->length, 1);
    struct blob bases[BLOB_BASES_MAX];
    const uint8_t *stored;

    *culprit = *blob;
    /* Held, so that the read finds the frame in the cache. */
    TRY(hold_stored((struct frame_load){catalog_archive(index), blob, pack}, &item, &stored,
                    error));
    TRY(find_bases(index, blob, bases, error));
    int result = blob_read(index, blob->number, data, blob->length, error);
    for (size_t i = 0; i < blob->base_count && blob_is_damage(result); i++)
        TRY(blob_check(index, &bases[i], NULL, culprit, error));
    *culprit = *blob;
    return result;
}

struct range_read {
    blob_reader *read;
    void *context;
    uint64_t offset;
    uint64_t end;
    uint8_t *data;
};

static int read_piece(void *context, const struct catalog_piece *piece, struct error *error)
{
    struct range_read *range = context;
    if (piece->offset >= range->end)
        return VISIT_STOP;

    uint64_t start = MAX(piece->offset, range->offset);
    uint64_t length = MIN(piece->offset + piece->length, range->end) - start;
    uint8_t *target = range->data + (start - range->offset);
    if (length == piece->length)
        return range->read(range->context, piece->blob, target, length, error);

    AUTO(free) uint8_t *whole = memory_resize(NULL, piece->length, 1);
    TRY(range->read(range->context, piece->blob, whole, piece->length, error));
    memcpy(target, whole + (start - piece->offset), length);
    return 0;
}

int blob_read_range(struct catalog *files, const struct catalog_piece *range, void *data,
                    blob_reader *read, void *context, struct error *error)
{
    struct range_read reading = {read, context, range->offset, range->offset + range->length, data};

    if (range->length == 0)
        return 0;
    memset(data, 0, range->length);
    if (range->inode == 0 || range->offset > INT64_MAX)
        return 0;
    TRY(catalog_pieces(files, range->inode, range->offset, read_piece, &reading, error));
    return 0;
}

static int read_through(void *index, uint64_t number, void *data, size_t length,
                        struct error *error)
{
    return blob_read(index, number, data, length, error);
}

int blob_read_file(struct catalog *files, struct catalog *index, uint64_t inode, uint64_t offset,
                   void *data, size_t length, struct error *error)
{
    REQUIRE(length <= UINT32_MAX);
    return blob_read_range(files, &(struct catalog_piece){inode, offset, length, 0}, data,
                           read_through, index, error);
}

struct walk {
    blob_visitor *visit_blob;
    blob_pack_visitor *visit_pack;
    void *context;
};

static int visit_row(void *context, const struct row *row, struct error *error)
{
    struct walk *walk = context;
    struct blob blob;
    struct blob_pack pack;

    if (walk->visit_blob) {
        TRY(row_decode_blob(row, &blob, error));
        return walk->visit_blob(walk->context, &blob, error);
    }
    TRY(row_decode_pack(row, &pack, error));
    return walk->visit_pack(walk->context, &pack, error);
}

int blob_each(struct catalog *index, blob_visitor *visit, void *context, struct error *error)
{
    struct row_key from = row_key(ROWS_BLOB, 0);
    return catalog_rows(index, &from, 1, visit_row, &(struct walk){visit, NULL, context}, error);
}

int blob_each_pack(struct catalog *index, blob_pack_visitor *visit, void *context,
                   struct error *error)
{
    struct row_key from = row_key(ROWS_PACK, 0);
    return catalog_rows(index, &from, 1, visit_row, &(struct walk){NULL, visit, context}, error);
}
