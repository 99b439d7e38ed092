/* Blocks: the compressed groups of sorted rows that make up a run. */
#ifndef TIERFS_ARCHIVE_BLOCK_H
#define TIERFS_ARCHIVE_BLOCK_H

#include "backend/base/bytes.h"

#define ROW_KEY_MAX (1 + 8 + 255)
#define ROW_VALUE_MAX (512 * KIB)

struct row {
    const uint8_t *key;
    size_t key_length;
    const uint8_t *value; /* NULL if the row is deleted */
    size_t value_length;
};

/* Orders by key, like memcmp. */
int row_compare(const struct row *a, const struct row *b);
bool row_same_value(const struct row *a, const struct row *b);

/* Starts as {0}. */
struct block_builder {
    struct buffer first_key;
    struct buffer last_key;
    struct buffer keys;
    struct buffer sizes;
    struct buffer values;
    size_t count;
};

/* Keys must ascend. Returns true once the block is full. */
bool block_add(struct block_builder *builder, const struct row *row);
/* Appends the block to `body` and starts the next. */
int block_finish(struct block_builder *builder, struct buffer *body);
void block_builder_free(struct block_builder *builder);

/* Expands a block into the form that the calls below take. It has at least one row. */
int block_decode(struct cursor body, struct buffer *decoded);
size_t block_count(const struct buffer *decoded);
struct row block_row(const struct buffer *decoded, size_t index);
/* The index of the first row that is not below `wanted`, or the count. */
size_t block_search(const struct buffer *decoded, const struct row *wanted);

#endif
