/* The self-checking blocks of shard files and meta.db, and the headers in a segment. */
#ifndef TIERFS_POOL_IO_BLOCK_H
#define TIERFS_POOL_IO_BLOCK_H

#include "backend/pool/pool.h"

#define BLOCK_BYTES 4096
#define SEGMENT_HEADER_BYTES 36
#define CHUNK_HEADER_BYTES 24

/* The checksum covers the pool, file and row, so a block that is whole but misplaced fails it. */
uint32_t block_salt(const uint8_t pool[POOL_ID_BYTES], uint64_t file);
/* Fills in the trailers of `count` blocks, the first of which is at `row`. */
void block_checksum(uint8_t *blocks, size_t count, uint32_t salt, uint64_t row);
bool block_check(const uint8_t *block, uint32_t salt, uint64_t row);

/* The blocks that hold `length` bytes of payload. */
uint64_t blocks_holding(uint64_t length);
/* Copy to and from the payload of a run of blocks; `offset` counts payload bytes. */
void block_put(uint8_t *blocks, size_t offset, const void *data, size_t length);
void block_get(const uint8_t *blocks, size_t offset, void *data, size_t length);

void block_segment_header(uint8_t header[SEGMENT_HEADER_BYTES], const uint8_t pool[POOL_ID_BYTES],
                          uint64_t segment);
void block_chunk_header(uint8_t header[CHUNK_HEADER_BYTES], uint64_t inode, uint64_t offset,
                        uint32_t length);

#endif
