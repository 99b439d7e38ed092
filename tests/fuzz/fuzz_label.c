/* Any bytes as a label, with and without a right checksum. What decodes must survive a rewrite. */
#include <string.h>

#include "backend/pool/disk/label.h"

static void try_label(const uint8_t *data, size_t size)
{
    static struct label label;
    static struct label again;
    if (label_decode(data, size, &label) < 0)
        return;
    AUTO_BUFFER struct buffer bytes = {0};
    label_encode(&label, true, &bytes);
    REQUIRE(label_decode(bytes.data, bytes.length, &again) == 0);
    REQUIRE(again.disk == label.disk && again.member_count == label.member_count);
    for (uint32_t i = 0; i < label.member_count; i++)
        REQUIRE(strcmp(again.members[i].path, label.members[i].path) == 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    try_label(data, size);
    AUTO_BUFFER struct buffer checksummed = {0};
    buffer_put(&checksummed, "TIERFSLB", 8);
    buffer_put(&checksummed, data, size);
    buffer_put_u32(&checksummed, bytes_crc(0, checksummed.data, checksummed.length));
    AUTO(free) uint8_t *exact = memory_copy(checksummed.data, checksummed.length);
    try_label(exact, checksummed.length);
    return 0;
}
