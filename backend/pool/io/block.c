#include "backend/pool/io/block.h"

#include <string.h>

#include "backend/base/bytes.h"

#define SEGMENT_VERSION 1
#define CHECKSUM_AT (BLOCK_BYTES - 4)

static const uint8_t block_magic[4] = {'T', 'F', 'B', 1};
static const uint8_t chunk_magic[4] = {'T', 'F', 'C', 1};
static const uint8_t segment_magic[8] = {'T', 'I', 'E', 'R', 'F', 'S', 'S', 'G'};

static uint32_t mix(uint32_t crc, uint64_t number)
{
    uint8_t bytes[8];
    bytes_store_u64(bytes, number);
    return bytes_crc(crc, bytes, sizeof bytes);
}

uint32_t block_salt(const uint8_t pool[POOL_ID_BYTES], uint64_t file)
{
    return mix(bytes_crc(0, pool, POOL_ID_BYTES), file);
}

void block_checksum(uint8_t *blocks, size_t count, uint32_t salt, uint64_t index)
{
    for (size_t i = 0; i < count; i++) {
        uint8_t *block = blocks + i * BLOCK_BYTES;
        memcpy(block + POOL_BLOCK_PAYLOAD, block_magic, sizeof block_magic);
        bytes_store_u32(block + CHECKSUM_AT, bytes_crc(mix(salt, index + i), block, CHECKSUM_AT));
    }
}

bool block_check(const uint8_t *block, uint32_t salt, uint64_t index)
{
    return memcmp(block + POOL_BLOCK_PAYLOAD, block_magic, sizeof block_magic) == 0 &&
           bytes_load_u32(block + CHECKSUM_AT) == bytes_crc(mix(salt, index), block, CHECKSUM_AT);
}

uint64_t blocks_holding(uint64_t length)
{
    return (length + POOL_BLOCK_PAYLOAD - 1) / POOL_BLOCK_PAYLOAD;
}

/* Where payload byte `offset` is, and how much of `length` fits in its block. */
static size_t locate(size_t offset, size_t length, size_t *piece)
{
    *piece = MIN(length, POOL_BLOCK_PAYLOAD - offset % POOL_BLOCK_PAYLOAD);
    return offset / POOL_BLOCK_PAYLOAD * BLOCK_BYTES + offset % POOL_BLOCK_PAYLOAD;
}

void block_put(uint8_t *blocks, size_t offset, const void *data, size_t length)
{
    for (size_t done = 0, piece; done < length; done += piece) {
        size_t at = locate(offset + done, length - done, &piece);
        memcpy(blocks + at, (const uint8_t *)data + done, piece);
    }
}

void block_get(const uint8_t *blocks, size_t offset, void *data, size_t length)
{
    for (size_t done = 0, piece; done < length; done += piece) {
        size_t at = locate(offset + done, length - done, &piece);
        memcpy((uint8_t *)data + done, blocks + at, piece);
    }
}

void block_segment_header(uint8_t header[SEGMENT_HEADER_BYTES], const uint8_t pool[POOL_ID_BYTES],
                          uint64_t segment)
{
    memcpy(header, segment_magic, sizeof segment_magic);
    bytes_store_u32(header + 8, SEGMENT_VERSION);
    memcpy(header + 12, pool, POOL_ID_BYTES);
    bytes_store_u64(header + 28, segment);
}

void block_chunk_header(uint8_t header[CHUNK_HEADER_BYTES], uint64_t inode, uint64_t offset,
                        uint32_t length)
{
    memcpy(header, chunk_magic, sizeof chunk_magic);
    bytes_store_u32(header + 4, length);
    bytes_store_u64(header + 8, inode);
    bytes_store_u64(header + 16, offset);
}
