/* A catalog's blocks and rows, as one who holds the key could write them. */
#include <string.h>

#include "backend/archive/frame.h"
#include "backend/archive/rows.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void decode_as_everything(const struct row *row)
{
    AUTO_BUFFER struct buffer target = {0};
    struct catalog_inode inode;
    struct catalog_piece piece;
    struct blob blob;
    struct blob_pack pack;
    char name[256];
    uint64_t number;

    if (row_decode_inode(row, &inode, &target, NULL) == 0)
        REQUIRE(target.length <= CATALOG_TARGET_MAX);
    if (row_decode_piece(row, &piece, NULL) == 0)
        REQUIRE(piece.length <= BLOB_BYTES_MAX && piece.offset <= INT64_MAX);
    if (row_decode_blob(row, &blob, NULL) == 0)
        for (size_t i = 0; i < blob.base_count; i++)
            REQUIRE(blob.bases[i] > 0 && blob.bases[i] < blob.number);
    if (row_decode_entry(row, name, &number, NULL) == 0)
        REQUIRE(*name && !strchr(name, '/') && strcmp(name, "..") != 0);
    if (row_decode_xattr_name(row, name, NULL) == 0)
        REQUIRE(*name);
    if (row_decode_pack(row, &pack, NULL) == 0)
        REQUIRE(pack.size <= UINT32_MAX);
}

static void decode_block(struct cursor body)
{
    AUTO_BUFFER struct buffer decoded = {0};

    if (block_decode(body, &decoded) < 0)
        return;
    for (size_t i = 0; i < block_count(&decoded); i++) {
        struct row row = block_row(&decoded, i);
        REQUIRE(block_search(&decoded, &row) == i);
        if (row.value)
            decode_as_everything(&row);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    AUTO_BUFFER struct buffer body = {0};
    struct cursor cursor = cursor_over(data, size);
    struct row row = {0};

    decode_block(cursor);

    row.key = cursor_blob(&cursor, &row.key_length);
    row.value = cursor.at;
    row.value_length = cursor.left;
    if (row.key && row.key_length > 0 && row.key_length <= ROW_KEY_MAX)
        decode_as_everything(&row);

    /* Mutation seldom makes a zstd frame, or a first key that matches, so supply both. */
    cursor = cursor_over(data, size);
    cursor_varint(&cursor);
    cursor_varint(&cursor);
    row.key = cursor_blob(&cursor, &row.key_length);
    buffer_put_blob(&body, row.key, row.key_length);
    REQUIRE(frame_compress(NULL, cursor_over(data, size).at, size, 1, &body) == 0);
    decode_block(cursor_over(body.data, body.length));
    return 0;
}
