/* Little-endian encoding, bounds-checked decoding and the checksum, for every stored structure. */
#ifndef TIERFS_BASE_BYTES_H
#define TIERFS_BASE_BYTES_H

#include "backend/base/memory.h"

/* CRC-32C. Start with 0; pass a result back in to continue it. */
uint32_t bytes_crc(uint32_t crc, const void *data, size_t length);

void bytes_store_u32(void *at, uint32_t value);
void bytes_store_u64(void *at, uint64_t value);
uint32_t bytes_load_u32(const void *at);
uint64_t bytes_load_u64(const void *at);

/* Writes 2 * length lower-case digits and a NUL. */
void bytes_to_hex(char *text, const void *data, size_t length);
/* False unless `text` is exactly 2 * length digits. */
bool bytes_from_hex(void *data, size_t length, const char *text);

/* A growing run of bytes. Starts as {0}. */
struct buffer {
    uint8_t *data;
    size_t length;
    size_t capacity;
};

void buffer_free(struct buffer *buffer);
#define AUTO_BUFFER __attribute__((cleanup(buffer_free)))

/* Lengthens the buffer and returns the new, uncleared part. Earlier pointers into it go stale. */
uint8_t *buffer_extend(struct buffer *buffer, size_t length);
void buffer_put(struct buffer *buffer, const void *data, size_t length);
void buffer_put_u8(struct buffer *buffer, uint8_t value);
void buffer_put_u32(struct buffer *buffer, uint32_t value);
void buffer_put_u64(struct buffer *buffer, uint64_t value);
/* Seven bits a byte, the lowest first; the top bit says that more follow. */
void buffer_put_varint(struct buffer *buffer, uint64_t value);
/* A varint length, then the bytes. */
void buffer_put_blob(struct buffer *buffer, const void *data, size_t length);
/* Keeps a NUL after the text, outside `length`. */
void buffer_printf(struct buffer *buffer, const char *format, ...) PRINTF_LIKE(2);

/* Reads past the end give 0 or NULL and set `failed`, so a parser can check once, at its end. */
struct cursor {
    const uint8_t *at;
    size_t left;
    bool failed;
};

struct cursor cursor_over(const void *data, size_t length);
const uint8_t *cursor_take(struct cursor *cursor, size_t length);
/* Copies `length` bytes out, or zeroes `data`. */
void cursor_copy(struct cursor *cursor, void *data, size_t length);
uint8_t cursor_u8(struct cursor *cursor);
uint32_t cursor_u32(struct cursor *cursor);
uint64_t cursor_u64(struct cursor *cursor);
uint64_t cursor_varint(struct cursor *cursor);
const uint8_t *cursor_blob(struct cursor *cursor, size_t *length);

#endif
