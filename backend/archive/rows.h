/* The catalog's rows as keys and values, for the code that writes them and that reads them. */
#ifndef TIERFS_ARCHIVE_ROWS_H
#define TIERFS_ARCHIVE_ROWS_H

#include "backend/archive/blob.h"
#include "backend/archive/block.h"

enum row_table {
    ROWS_BLOB = 'B',
    ROWS_ENTRY = 'D',
    ROWS_PIECE = 'E',
    ROWS_INODE = 'I',
    ROWS_PACK = 'P',
    ROWS_SETTING = 'S',
    ROWS_XATTR = 'X',
};

/* The length of a table's letter and a number, with which every key starts. */
#define ROW_KEY_HEAD 9

struct row_key {
    size_t length;
    uint8_t bytes[ROW_KEY_MAX];
};

struct row_key row_key(enum row_table table, uint64_t number);
/* For entries, attributes and settings. The name has at most 255 bytes. */
struct row_key row_key_named(enum row_table table, uint64_t number, const void *name,
                             size_t length);
struct row_key row_key_piece(uint64_t inode, uint64_t end);
/* A row that points into `key` and `value`; a deleted one if `value` is NULL. */
struct row row_of(const struct row_key *key, const struct buffer *value);
/* The number after the table's letter, or 0 if the key is too short. */
uint64_t row_number(const struct row *row);

/* Each appends a value. */
void row_encode_inode(const struct catalog_inode *inode, const void *target, size_t target_length,
                      struct buffer *value);
void row_encode_piece(const struct catalog_piece *piece, struct buffer *value);
void row_encode_blob(const struct blob *blob, struct buffer *value);
void row_encode_pack(const struct blob_pack *pack, struct buffer *value);

/* Each gives -EBADMSG unless every field is in range. `target` may be NULL. */
int row_decode_inode(const struct row *row, struct catalog_inode *inode, struct buffer *target,
                     struct error *error);
int row_decode_piece(const struct row *row, struct catalog_piece *piece, struct error *error);
int row_decode_blob(const struct row *row, struct blob *blob, struct error *error);
int row_decode_pack(const struct row *row, struct blob_pack *pack, struct error *error);
int row_decode_entry(const struct row *row, char name[256], uint64_t *inode, struct error *error);
int row_decode_xattr_name(const struct row *row, char name[256], struct error *error);

/* Appends the key's value to `value`. -ENOENT, with no message, if it has none. */
int catalog_get(struct catalog *catalog, const struct row_key *key, struct buffer *value,
                struct error *error);
/* Walks the live rows from `from` on, while they share its first `prefix_length` bytes. */
typedef int catalog_row_visitor(void *context, const struct row *row, struct error *error);
int catalog_rows(struct catalog *catalog, const struct row_key *from, size_t prefix_length,
                 catalog_row_visitor *visit, void *context, struct error *error);
struct archive *catalog_archive(const struct catalog *catalog);

#endif
