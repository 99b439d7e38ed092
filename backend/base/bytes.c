#include "backend/base/bytes.h"

#include <endian.h>
#include <isa-l/crc.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

static const char hex_digits[] = "0123456789abcdef";

uint32_t bytes_crc(uint32_t crc, const void *data, size_t length)
{
    crc = ~crc;
    for (size_t done = 0; done < length; done += GIB)
        crc = crc32_iscsi((unsigned char *)data + done, (int)MIN(length - done, GIB), crc);
    return ~crc;
}

void bytes_store_u32(void *at, uint32_t value)
{
    value = htole32(value);
    memcpy(at, &value, sizeof value);
}

void bytes_store_u64(void *at, uint64_t value)
{
    value = htole64(value);
    memcpy(at, &value, sizeof value);
}

uint32_t bytes_load_u32(const void *at)
{
    uint32_t value;
    memcpy(&value, at, sizeof value);
    return le32toh(value);
}

uint64_t bytes_load_u64(const void *at)
{
    uint64_t value;
    memcpy(&value, at, sizeof value);
    return le64toh(value);
}

void bytes_to_hex(char *text, const void *data, size_t length)
{
    const uint8_t *bytes = data;
    for (size_t i = 0; i < length; i++) {
        text[2 * i] = hex_digits[bytes[i] >> 4];
        text[2 * i + 1] = hex_digits[bytes[i] & 15];
    }
    text[2 * length] = '\0';
}

bool bytes_from_hex(void *data, size_t length, const char *text)
{
    if (strlen(text) != 2 * length || strspn(text, hex_digits) != 2 * length)
        return false;
    for (size_t i = 0; i < length; i++) {
        size_t high = strchr(hex_digits, text[2 * i]) - hex_digits;
        size_t low = strchr(hex_digits, text[2 * i + 1]) - hex_digits;
        ((uint8_t *)data)[i] = (uint8_t)(high << 4 | low);
    }
    return true;
}

void buffer_free(struct buffer *buffer)
{
    free(buffer->data);
    *buffer = (struct buffer){0};
}

uint8_t *buffer_extend(struct buffer *buffer, size_t length)
{
    REQUIRE(length <= SIZE_MAX / 4 - buffer->length);
    if (!buffer->data || buffer->length + length > buffer->capacity) {
        buffer->capacity = MAX(buffer->length + length, MAX(buffer->capacity * 2, 64));
        buffer->data = memory_resize(buffer->data, buffer->capacity, 1);
    }
    buffer->length += length;
    return buffer->data + buffer->length - length;
}

void buffer_put(struct buffer *buffer, const void *data, size_t length)
{
    if (length)
        memcpy(buffer_extend(buffer, length), data, length);
}

void buffer_put_u8(struct buffer *buffer, uint8_t value)
{
    *buffer_extend(buffer, 1) = value;
}

void buffer_put_u32(struct buffer *buffer, uint32_t value)
{
    bytes_store_u32(buffer_extend(buffer, 4), value);
}

void buffer_put_u64(struct buffer *buffer, uint64_t value)
{
    bytes_store_u64(buffer_extend(buffer, 8), value);
}

void buffer_put_varint(struct buffer *buffer, uint64_t value)
{
    for (; value >= 0x80; value >>= 7)
        buffer_put_u8(buffer, (uint8_t)(value | 0x80));
    buffer_put_u8(buffer, (uint8_t)value);
}

void buffer_put_blob(struct buffer *buffer, const void *data, size_t length)
{
    buffer_put_varint(buffer, length);
    buffer_put(buffer, data, length);
}

void buffer_printf(struct buffer *buffer, const char *format, ...)
{
    AUTO(free) char *text = NULL;
    va_list arguments;
    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    REQUIRE(length >= 0);
    buffer_put(buffer, text, (size_t)length + 1);
    buffer->length--;
}

struct cursor cursor_over(const void *data, size_t length)
{
    return (struct cursor){.at = data ? data : (const void *)"", .left = length};
}

const uint8_t *cursor_take(struct cursor *cursor, size_t length)
{
    if (cursor->failed || length > cursor->left) {
        cursor->failed = true;
        cursor->left = 0;
        return NULL;
    }
    cursor->at += length;
    cursor->left -= length;
    return cursor->at - length;
}

void cursor_copy(struct cursor *cursor, void *data, size_t length)
{
    const uint8_t *at = cursor_take(cursor, length);
    if (at)
        memcpy(data, at, length);
    else
        memset(data, 0, length);
}

uint8_t cursor_u8(struct cursor *cursor)
{
    const uint8_t *at = cursor_take(cursor, 1);
    return at ? *at : 0;
}

uint32_t cursor_u32(struct cursor *cursor)
{
    const uint8_t *at = cursor_take(cursor, 4);
    return at ? bytes_load_u32(at) : 0;
}

uint64_t cursor_u64(struct cursor *cursor)
{
    const uint8_t *at = cursor_take(cursor, 8);
    return at ? bytes_load_u64(at) : 0;
}

uint64_t cursor_varint(struct cursor *cursor)
{
    uint64_t value = 0;
    for (unsigned shift = 0; shift < 64; shift += 7) {
        uint8_t byte = cursor_u8(cursor);
        if (shift == 63 && byte > 1)
            break;
        value |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80)
            return cursor->failed ? 0 : value;
    }
    cursor->failed = true;
    cursor->left = 0;
    return 0;
}

const uint8_t *cursor_blob(struct cursor *cursor, size_t *length)
{
    uint64_t wanted = cursor_varint(cursor);
    const uint8_t *at = cursor_take(cursor, wanted);
    *length = at ? wanted : 0;
    return at;
}
