/* Any bytes as a record of meta.wal and as the stamp of meta.db, under a right checksum. */
#include <string.h>

#include "backend/meta/store/record.h"

#define SALT 7
#define CHECKSUM_AT 8
#define CHECKED_FROM 12
#define COUNT_AT 60
#define STAMP_BYTES 512

static void seal(uint8_t *bytes, const char *magic, size_t length)
{
    memcpy(bytes, magic, CHECKSUM_AT);
    bytes_store_u32(bytes + CHECKSUM_AT,
                    bytes_crc(SALT, bytes + CHECKED_FROM, length - CHECKED_FROM));
}

static void try_record(const uint8_t *bytes, size_t length)
{
    struct record record;
    if (!record_decode(bytes, length, SALT, &record))
        return;
    REQUIRE(record.length >= BLOCK_BYTES && record.length <= length);
    for (uint32_t i = 0, number; i < record.count; i++) {
        const uint8_t *page = record_page(bytes, &record, i, &number);
        REQUIRE(page + BLOCK_BYTES <= bytes + record.length);
        REQUIRE(number >= 1 && number <= record.mark.page_count);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    try_record(data, size);
    if (size == 0)
        return 0;
    /* The first byte, where the magic goes, says how many blocks the log has. */
    size_t length = MAX(size, (1 + data[0] % 8) * (size_t)BLOCK_BYTES);
    AUTO(free) uint8_t *log = NEW_ARRAY(uint8_t, length);
    memcpy(log, data, size);
    seal(log, "TIERFSWL", MIN(length, record_length(bytes_load_u32(log + COUNT_AT))));
    try_record(log, length);

    struct image_header stamp;
    struct image_header again;
    seal(log, "TIERFSDB", STAMP_BYTES);
    if (image_header_decode(log, SALT, &stamp) < 0)
        return 0;
    image_header_encode(log, SALT, &stamp);
    REQUIRE(image_header_decode(log, SALT, &again) == 0 && again.to.token == stamp.to.token);
    return 0;
}
