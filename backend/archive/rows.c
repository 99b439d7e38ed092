#include "backend/archive/rows.h"

#include <endian.h>
#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "backend/archive/envelope.h"
#include "backend/archive/frame.h"
#include "backend/archive/private.h"
#include "backend/base/clock.h"

static void key_append(struct row_key *key, const void *bytes, size_t length)
{
    REQUIRE(length <= sizeof key->bytes - key->length);
    if (length > 0)
        memcpy(key->bytes + key->length, bytes, length);
    key->length += length;
}

struct row_key row_key(enum row_table table, uint64_t number)
{
    struct row_key key = {.length = 1, .bytes = {table}};
    key_append(&key, &(uint64_t){htobe64(number)}, 8);
    return key;
}

struct row_key row_key_named(enum row_table table, uint64_t number, const void *name, size_t length)
{
    struct row_key key = row_key(table, number);
    key_append(&key, name, length);
    return key;
}

struct row_key row_key_piece(uint64_t inode, uint64_t end)
{
    return row_key_named(ROWS_PIECE, inode, &(uint64_t){htobe64(end)}, 8);
}

struct row row_of(const struct row_key *key, const struct buffer *value)
{
    struct row row = {.key = key->bytes, .key_length = key->length};
    if (value) {
        row.value = value->data ? value->data : (const uint8_t *)"";
        row.value_length = value->length;
    }
    return row;
}

static uint64_t load_big_endian(const uint8_t *at)
{
    uint64_t number;
    memcpy(&number, at, sizeof number);
    return be64toh(number);
}

uint64_t row_number(const struct row *row)
{
    return row->key_length < ROW_KEY_HEAD ? 0 : load_big_endian(row->key + 1);
}

static int verdict(bool valid, const struct cursor *cursor, const struct row *row,
                   struct error *error)
{
    if (valid && !cursor->failed && cursor->left == 0)
        return 0;
    return error_set(error, -EBADMSG, "the catalog has a malformed row (%c %" PRIu64 ")",
                     row->key[0], row_number(row));
}

/* Differences wrap, so that any two times have one. */
static void put_time(struct buffer *value, struct timespec time, int64_t origin)
{
    archive_put_signed(value, (int64_t)((uint64_t)time.tv_sec - (uint64_t)origin));
    buffer_put_varint(value, time.tv_nsec);
}

static struct timespec take_time(struct cursor *cursor, int64_t origin)
{
    struct timespec time;
    time.tv_sec = (int64_t)((uint64_t)archive_take_signed(cursor) + (uint64_t)origin);
    time.tv_nsec = (long)archive_take_bounded(cursor, SECOND_NS - 1);
    return time;
}

void row_encode_inode(const struct catalog_inode *inode, const void *target, size_t target_length,
                      struct buffer *value)
{
    buffer_put_varint(value, inode->mode);
    buffer_put_varint(value, inode->uid);
    buffer_put_varint(value, inode->gid);
    buffer_put_varint(value, inode->links);
    buffer_put_varint(value, inode->device);
    buffer_put_varint(value, inode->class);
    buffer_put_varint(value, inode->pin);
    buffer_put_varint(value, inode->size);
    put_time(value, inode->modified, 0);
    put_time(value, inode->accessed, inode->modified.tv_sec);
    put_time(value, inode->changed, inode->modified.tv_sec);
    buffer_put(value, target, target_length);
}

int row_decode_inode(const struct row *row, struct catalog_inode *inode, struct buffer *target,
                     struct error *error)
{
    struct cursor cursor = cursor_over(row->value, row->value_length);

    inode->inode = row_number(row);
    inode->mode = archive_take_bounded(&cursor, UINT32_MAX);
    inode->uid = archive_take_bounded(&cursor, UINT32_MAX);
    inode->gid = archive_take_bounded(&cursor, UINT32_MAX);
    inode->links = archive_take_bounded(&cursor, UINT32_MAX);
    inode->device = cursor_varint(&cursor);
    inode->class = archive_take_bounded(&cursor, CATALOG_COLD);
    inode->pin = archive_take_bounded(&cursor, CATALOG_PIN_MAX);
    inode->size = archive_take_bounded(&cursor, INT64_MAX);
    inode->modified = take_time(&cursor, 0);
    inode->accessed = take_time(&cursor, inode->modified.tv_sec);
    inode->changed = take_time(&cursor, inode->modified.tv_sec);

    size_t length = cursor.left;
    const uint8_t *rest = cursor_take(&cursor, length);
    TRY(verdict(rest && length <= CATALOG_TARGET_MAX && !memchr(rest, 0, length), &cursor, row,
                error));
    if (target)
        buffer_put(target, rest, length);
    return 0;
}

void row_encode_piece(const struct catalog_piece *piece, struct buffer *value)
{
    buffer_put_varint(value, piece->length);
    buffer_put_varint(value, piece->blob);
}

int row_decode_piece(const struct row *row, struct catalog_piece *piece, struct error *error)
{
    struct cursor cursor = cursor_over(row->value, row->value_length);
    uint64_t end = 0;

    if (row->key_length == ROW_KEY_HEAD + 8)
        end = load_big_endian(row->key + ROW_KEY_HEAD);
    piece->inode = row_number(row);
    piece->length = archive_take_bounded(&cursor, MIN(end, BLOB_BYTES_MAX));
    piece->blob = cursor_varint(&cursor);
    piece->offset = end - piece->length;
    return verdict(piece->length > 0 && end <= INT64_MAX, &cursor, row, error);
}

void row_encode_blob(const struct blob *blob, struct buffer *value)
{
    buffer_put_u64(value, blob->frame.pack);
    buffer_put_varint(value, blob->frame.offset);
    buffer_put_varint(value, blob->frame.length);
    buffer_put_varint(value, blob->length);
    buffer_put_varint(value, blob->stored_offset);
    buffer_put_varint(value, blob->chain);
    if (blob->chain > 0) {
        buffer_put_varint(value, blob->stored_length);
        buffer_put_varint(value, blob->base_count);
        for (size_t i = 0; i < blob->base_count; i++)
            buffer_put_varint(value, blob->number - blob->bases[i]);
    }
    buffer_put(value, blob->hash, sizeof blob->hash);
    if (blob->lost)
        buffer_put_u8(value, 1);
}

int row_decode_blob(const struct row *row, struct blob *blob, struct error *error)
{
    struct cursor cursor = cursor_over(row->value, row->value_length);

    *blob = (struct blob){.number = row_number(row)};
    blob->frame.pack = cursor_u64(&cursor);
    blob->frame.offset = archive_take_bounded(&cursor, UINT32_MAX);
    blob->frame.length = archive_take_bounded(&cursor, FRAME_BYTES_MAX + 1 + ENVELOPE_OVERHEAD);
    blob->length = blob->stored_length = archive_take_bounded(&cursor, BLOB_BYTES_MAX);
    blob->stored_offset = archive_take_bounded(&cursor, FRAME_BYTES_MAX);
    blob->chain = archive_take_bounded(&cursor, BLOB_CHAIN_MAX);
    bool valid = blob->number > 0 && blob->length > 0;
    if (blob->chain > 0) {
        blob->stored_length = archive_take_bounded(&cursor, BLOB_BYTES_MAX);
        blob->base_count = archive_take_bounded(&cursor, BLOB_BASES_MAX);
        valid = valid && blob->base_count > 0;
        for (size_t i = 0; valid && i < blob->base_count; i++) {
            blob->bases[i] = blob->number - archive_take_bounded(&cursor, blob->number - 1);
            valid = blob->bases[i] < blob->number;
        }
    }
    cursor_copy(&cursor, blob->hash, sizeof blob->hash);
    blob->lost = cursor.left > 0 && archive_take_bounded(&cursor, 1);
    return verdict(valid, &cursor, row, error);
}

void row_encode_pack(const struct blob_pack *pack, struct buffer *value)
{
    buffer_put_varint(value, pack->size);
    buffer_put_varint(value, pack->stored_bytes);
    archive_put_signed(value, pack->created_ns);
    buffer_put_varint(value, pack->cold);
    if (pack->missing)
        buffer_put_u8(value, 1);
}

int row_decode_pack(const struct row *row, struct blob_pack *pack, struct error *error)
{
    struct cursor cursor = cursor_over(row->value, row->value_length);

    pack->pack = row_number(row);
    pack->size = archive_take_bounded(&cursor, UINT32_MAX);
    pack->stored_bytes = archive_take_bounded(&cursor, INT64_MAX / 100);
    pack->created_ns = archive_take_signed(&cursor);
    pack->cold = archive_take_bounded(&cursor, 1);
    pack->missing = cursor.left > 0 && archive_take_bounded(&cursor, 1);
    return verdict(pack->pack != 0 && pack->created_ns >= 0, &cursor, row, error);
}

static bool copy_name(const struct row *row, char name[256])
{
    if (row->key_length <= ROW_KEY_HEAD)
        return false;
    size_t length = row->key_length - ROW_KEY_HEAD;
    memcpy(name, row->key + ROW_KEY_HEAD, length);
    name[length] = '\0';
    return strlen(name) == length;
}

int row_decode_entry(const struct row *row, char name[256], uint64_t *inode, struct error *error)
{
    struct cursor cursor = cursor_over(row->value, row->value_length);

    *inode = archive_take_bounded(&cursor, INT64_MAX);
    return verdict(*inode > 0 && copy_name(row, name) && !strchr(name, '/') &&
                       strcmp(name, ".") != 0 && strcmp(name, "..") != 0,
                   &cursor, row, error);
}

int row_decode_xattr_name(const struct row *row, char name[256], struct error *error)
{
    return verdict(copy_name(row, name), &(struct cursor){0}, row, error);
}
