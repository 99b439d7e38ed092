/* The bytes of a mirror: the header at the head of meta.db, and the records of meta.wal. */
#ifndef TIERFS_META_STORE_RECORD_H
#define TIERFS_META_STORE_RECORD_H

#include "backend/pool/disk/label.h"
#include "backend/pool/io/block.h"

/* One committed state of the database. */
struct mark {
    uint64_t token; /* random: names this state among those of all histories */
    struct epoch epoch;
    uint64_t commit;
    uint32_t page_count;
};

/* Each page of the image is as it was in `from`, or as it is in `to`. Equal when it is whole. */
struct image_header {
    uint64_t from;
    struct mark to;
};

void image_header_encode(uint8_t block[BLOCK_BYTES], uint32_t salt,
                         const struct image_header *header);
/* -EBADMSG, or -EPROTONOSUPPORT for a newer version. */
int image_header_decode(const uint8_t block[BLOCK_BYTES], uint32_t salt,
                        struct image_header *header);

/* The pages that take the database from the state `previous` to `mark`. */
struct record {
    uint64_t previous;
    struct mark mark;
    uint32_t count;
    size_t length; /* in the log */
};

size_t record_length(size_t count);
/* Writes a record into record_length() bytes. */
void record_encode(uint8_t *bytes, uint32_t salt, const struct record *record,
                   const uint32_t *numbers, const uint8_t *const *pages);
bool record_may_start(const uint8_t block[BLOCK_BYTES]);
/* Whether a whole record of a later version starts here, which is not to pass for the log's end. */
bool record_is_newer(const uint8_t *bytes, size_t length, uint32_t salt);
/* False unless `bytes` begin with a whole record. */
bool record_decode(const uint8_t *bytes, size_t length, uint32_t salt, struct record *record);
/* A page of a record that was decoded from `bytes`. */
const uint8_t *record_page(const uint8_t *bytes, const struct record *record, uint32_t index,
                           uint32_t *number);

#endif
