/* The self-checking blocks of shard files and meta.db, and the headers in a segment. */
#ifndef TIERFS_POOL_IO_BLOCK_H
#define TIERFS_POOL_IO_BLOCK_H

#include "backend/base/memory.h"

#define POOL_ID_BYTES 16
#define BLOCK_BYTES 4096
/* The bytes of a segment under one checksum: the unit in which they can be lost. */
#define POOL_BLOCK_PAYLOAD 4088
#define SEGMENT_HEADER_BYTES 36
#define CHUNK_HEADER_BYTES 24
/* The blocks of a shard that are written, checked or moved at a time. */
#define STEP_BLOCKS 256

/* The checksum covers the pool, file and index, so a whole but misplaced block fails it. */
uint32_t block_salt(const uint8_t pool[POOL_ID_BYTES], uint64_t file);
/* Fills in the trailers of `count` blocks, the first of which is block `index` of its file. */
void block_checksum(uint8_t *blocks, size_t count, uint32_t salt, uint64_t index);
bool block_check(const uint8_t *block, uint32_t salt, uint64_t index);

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
