#include "backend/meta/store/record.h"

#include <errno.h>
#include <string.h>

#define MIRROR_VERSION 1
#define MAGIC_BYTES 8
#define CHECKED_FROM 12 /* the magic and the checksum come before */
#define HEAD_BYTES 60
#define NUMBERS_AT (HEAD_BYTES + 4)
#define IMAGE_HEADER_BYTES 512 /* one sector, so that a power cut does not tear it */

static const char header_magic[MAGIC_BYTES] = {'T', 'I', 'E', 'R', 'F', 'S', 'D', 'B'};
static const char record_magic[MAGIC_BYTES] = {'T', 'I', 'E', 'R', 'F', 'S', 'W', 'L'};

/* A header and a record begin alike. */
static void encode_head(uint8_t *bytes, const char *magic, uint64_t earlier,
                        const struct mark *mark)
{
    memcpy(bytes, magic, MAGIC_BYTES);
    bytes_store_u32(bytes + 12, MIRROR_VERSION);
    bytes_store_u64(bytes + 16, earlier);
    bytes_store_u64(bytes + 24, mark->token);
    bytes_store_u64(bytes + 32, mark->epoch.number);
    bytes_store_u64(bytes + 40, mark->epoch.token);
    bytes_store_u64(bytes + 48, mark->commit);
    bytes_store_u32(bytes + 56, mark->page_count);
}

static uint32_t checksum(const uint8_t *bytes, size_t length, uint32_t salt)
{
    return bytes_crc(salt, bytes + CHECKED_FROM, length - CHECKED_FROM);
}

static int decode_head(const uint8_t *bytes, size_t length, uint32_t salt, const char *magic,
                       uint64_t *earlier, struct mark *mark)
{
    if (memcmp(bytes, magic, MAGIC_BYTES) != 0 ||
        bytes_load_u32(bytes + MAGIC_BYTES) != checksum(bytes, length, salt))
        return -EBADMSG;
    if (bytes_load_u32(bytes + 12) != MIRROR_VERSION)
        return -EPROTONOSUPPORT;
    *earlier = bytes_load_u64(bytes + 16);
    *mark = (struct mark){.token = bytes_load_u64(bytes + 24),
                          .epoch = {bytes_load_u64(bytes + 32), bytes_load_u64(bytes + 40)},
                          .commit = bytes_load_u64(bytes + 48),
                          .page_count = bytes_load_u32(bytes + 56)};
    return 0;
}

void image_header_encode(uint8_t block[BLOCK_BYTES], uint32_t salt,
                         const struct image_header *header)
{
    memset(block, 0, BLOCK_BYTES);
    encode_head(block, header_magic, header->from, &header->to);
    bytes_store_u32(block + MAGIC_BYTES, checksum(block, IMAGE_HEADER_BYTES, salt));
}

int image_header_decode(const uint8_t block[BLOCK_BYTES], uint32_t salt,
                        struct image_header *header)
{
    return decode_head(block, IMAGE_HEADER_BYTES, salt, header_magic, &header->from, &header->to);
}

static size_t pages_at(size_t count)
{
    return roundup(NUMBERS_AT + 4 * count, BLOCK_BYTES);
}

size_t record_length(size_t count)
{
    return pages_at(count) + count * BLOCK_BYTES;
}

void record_encode(uint8_t *bytes, uint32_t salt, const struct record *record,
                   const uint32_t *numbers, const uint8_t *const *pages)
{
    size_t first_page = pages_at(record->count);
    memset(bytes, 0, first_page);
    encode_head(bytes, record_magic, record->previous, &record->mark);
    bytes_store_u32(bytes + HEAD_BYTES, record->count);
    for (size_t i = 0; i < record->count; i++) {
        bytes_store_u32(bytes + NUMBERS_AT + 4 * i, numbers[i]);
        memcpy(bytes + first_page + i * BLOCK_BYTES, pages[i], BLOCK_BYTES);
    }
    bytes_store_u32(bytes + MAGIC_BYTES, checksum(bytes, record_length(record->count), salt));
}

bool record_may_start(const uint8_t block[BLOCK_BYTES])
{
    return memcmp(block, record_magic, MAGIC_BYTES) == 0;
}

bool record_is_newer(const uint8_t *bytes, size_t length, uint32_t salt)
{
    size_t count = length < BLOCK_BYTES ? SIZE_MAX : bytes_load_u32(bytes + HEAD_BYTES);
    return count <= length / BLOCK_BYTES && record_length(count) <= length &&
           decode_head(bytes, record_length(count), salt, record_magic, &(uint64_t){0},
                       &(struct mark){0}) == -EPROTONOSUPPORT;
}

bool record_decode(const uint8_t *bytes, size_t length, uint32_t salt, struct record *record)
{
    if (length < BLOCK_BYTES)
        return false;
    record->count = bytes_load_u32(bytes + HEAD_BYTES);
    if (record->count > length / BLOCK_BYTES || record_length(record->count) > length)
        return false;
    record->length = record_length(record->count);
    if (decode_head(bytes, record->length, salt, record_magic, &record->previous, &record->mark) <
        0)
        return false;
    for (uint32_t i = 0, number; i < record->count; i++) {
        record_page(bytes, record, i, &number);
        if (number == 0 || number > record->mark.page_count)
            return false;
    }
    return true;
}

const uint8_t *record_page(const uint8_t *bytes, const struct record *record, uint32_t index,
                           uint32_t *number)
{
    *number = bytes_load_u32(bytes + NUMBERS_AT + 4 * (size_t)index);
    return bytes + pages_at(record->count) + (size_t)index * BLOCK_BYTES;
}
