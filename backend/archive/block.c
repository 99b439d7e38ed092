#include "backend/archive/block.h"

#include <errno.h>
#include <string.h>

#include "backend/archive/frame.h"
#include "backend/archive/private.h"

#define BLOCK_BYTES (64 * KIB)
#define BLOCK_BYTES_MAX MIB
#define BLOCK_ROWS_MAX 4096
#define BLOCK_LEVEL 6

/* A decoded block is a table, then the keys, then the values. */
struct table {
    uint32_t count;
    struct slot {
        uint32_t key_at;
        uint32_t key_length;
        uint32_t value_at;
        uint32_t size; /* as stored */
    } slots[];
};

int row_compare(const struct row *a, const struct row *b)
{
    int order = memcmp(a->key, b->key, MIN(a->key_length, b->key_length));
    return order ? order : (a->key_length > b->key_length) - (a->key_length < b->key_length);
}

bool row_same_value(const struct row *a, const struct row *b)
{
    if (!a->value || !b->value)
        return !a->value && !b->value;
    return a->value_length == b->value_length && memcmp(a->value, b->value, a->value_length) == 0;
}

bool block_add(struct block_builder *builder, const struct row *row)
{
    struct row last = {.key = builder->last_key.data, .key_length = builder->last_key.length};
    size_t shared = 0;

    REQUIRE(row->key_length > 0 && row->key_length <= ROW_KEY_MAX);
    REQUIRE(row->value_length <= ROW_VALUE_MAX);
    REQUIRE(!last.key || row_compare(&last, row) < 0);
    if (builder->count++ == 0)
        buffer_put(&builder->first_key, row->key, row->key_length);
    else
        while (last.key && shared < last.key_length && last.key[shared] == row->key[shared])
            shared++;

    buffer_put_varint(&builder->keys, shared);
    buffer_put_blob(&builder->keys, row->key + shared, row->key_length - shared);
    buffer_put_varint(&builder->sizes, row->value ? row->value_length + 1 : 0);
    if (row->value)
        buffer_put(&builder->values, row->value, row->value_length);
    builder->last_key.length = 0;
    buffer_put(&builder->last_key, row->key, row->key_length);
    return builder->count == BLOCK_ROWS_MAX ||
           builder->keys.length + builder->values.length >= BLOCK_BYTES;
}

int block_finish(struct block_builder *builder, struct buffer *body)
{
    AUTO_BUFFER struct buffer plain = {0};

    buffer_put_varint(&plain, builder->count);
    buffer_put(&plain, builder->keys.data, builder->keys.length);
    buffer_put(&plain, builder->sizes.data, builder->sizes.length);
    buffer_put(&plain, builder->values.data, builder->values.length);
    buffer_put_blob(body, builder->first_key.data, builder->first_key.length);
    builder->first_key.length = builder->keys.length = 0;
    builder->sizes.length = builder->values.length = builder->count = 0;
    return frame_compress(NULL, plain.data, plain.length, BLOCK_LEVEL, body);
}

void block_builder_free(struct block_builder *builder)
{
    buffer_free(&builder->first_key);
    buffer_free(&builder->last_key);
    buffer_free(&builder->keys);
    buffer_free(&builder->sizes);
    buffer_free(&builder->values);
}

static struct table *table_of(const struct buffer *decoded)
{
    return (struct table *)decoded->data;
}

static int decode_keys(struct cursor *cursor, size_t count, struct buffer *decoded)
{
    uint8_t key[ROW_KEY_MAX];
    size_t length = 0;

    for (size_t i = 0; i < count; i++) {
        size_t shared = archive_take_bounded(cursor, length);
        length = shared + archive_take_bounded(cursor, sizeof key - shared);
        cursor_copy(cursor, key + shared, length - shared);
        if (cursor->failed || length == 0)
            return -EBADMSG;
        table_of(decoded)->slots[i] = (struct slot){decoded->length, length, 0, 0};
        buffer_put(decoded, key, length);
        if (i == 0)
            continue;
        struct row before = block_row(decoded, i - 1);
        if (row_compare(&before, &(struct row){.key = key, .key_length = length}) >= 0)
            return -EBADMSG;
    }
    return 0;
}

static int decode_values(struct cursor *cursor, size_t count, struct buffer *decoded)
{
    size_t total = 0;

    for (size_t i = 0; i < count; i++) {
        struct slot *slot = &table_of(decoded)->slots[i];
        slot->value_at = decoded->length + total;
        slot->size = archive_take_bounded(cursor, ROW_VALUE_MAX + 1);
        total += slot->size ? slot->size - 1 : 0;
    }
    if (cursor->failed || cursor->left != total)
        return -EBADMSG;
    buffer_put(decoded, cursor->at, total);
    return 0;
}

int block_decode(struct cursor body, struct buffer *decoded)
{
    AUTO_BUFFER struct buffer plain = {0};
    struct row first = {0};

    first.key = cursor_blob(&body, &first.key_length);
    if (body.failed)
        return -EBADMSG;
    TRY(frame_decompress(body.at, body.left, BLOCK_BYTES_MAX, &plain));

    struct cursor cursor = cursor_over(plain.data, plain.length);
    size_t count = archive_take_bounded(&cursor, BLOCK_ROWS_MAX);
    if (count == 0)
        return -EBADMSG;
    buffer_extend(decoded, sizeof(struct table) + count * sizeof(struct slot));
    table_of(decoded)->count = count;
    TRY(decode_keys(&cursor, count, decoded));
    TRY(decode_values(&cursor, count, decoded));

    struct row row = block_row(decoded, 0);
    return row_compare(&row, &first) == 0 ? 0 : -EBADMSG;
}

size_t block_count(const struct buffer *decoded)
{
    return table_of(decoded)->count;
}

struct row block_row(const struct buffer *decoded, size_t index)
{
    const struct slot *slot = &table_of(decoded)->slots[index];
    struct row row = {.key = decoded->data + slot->key_at, .key_length = slot->key_length};
    if (slot->size > 0) {
        row.value = decoded->data + slot->value_at;
        row.value_length = slot->size - 1;
    }
    return row;
}

size_t block_search(const struct buffer *decoded, const struct row *wanted)
{
    size_t low = 0;
    for (size_t high = block_count(decoded); low < high;) {
        size_t middle = (low + high) / 2;
        struct row row = block_row(decoded, middle);
        if (row_compare(&row, wanted) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}
