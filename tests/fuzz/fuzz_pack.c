/* A pack's envelopes, frames and deltas; and that every delta we make decodes. */
#include <string.h>

#include "backend/archive/delta.h"
#include "backend/archive/envelope.h"
#include "backend/archive/frame.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void try_seals(const uint8_t *data, size_t size)
{
    struct object_cipher object_cipher = {.header = PACK_MAGIC "\1", .encrypted = size % 2};
    AUTO_BUFFER struct buffer object = {0};

    buffer_put(&object, object_cipher.header, sizeof object_cipher.header);
    buffer_put(&object, data, size);
    REQUIRE(envelope_check_object(&object_cipher, &object, NULL) < 0 || size == 0);
}

static void try_deltas(const uint8_t *data, size_t size)
{
    struct cursor cursor = cursor_over(data, size);
    AUTO_BUFFER struct buffer base = {0};
    AUTO_BUFFER struct buffer delta = {0};
    size_t length = cursor_u8(&cursor) * (size_t)4;
    int64_t shift = (int64_t)cursor_u8(&cursor) - 128;

    size_t base_length = cursor.left / 2;
    buffer_put(&base, cursor_take(&cursor, base_length), base_length);
    AUTO(free) uint8_t *made = memory_zeroed(length, 1);
    delta_apply(&base, cursor, made, length);

    AUTO(free) uint8_t *again = memory_zeroed(cursor.left, 1);
    REQUIRE(delta_encode(&base, cursor.at, cursor.left, SIZE_MAX, &shift, &delta));
    REQUIRE(delta_apply(&base, cursor_over(delta.data, delta.length), again, cursor.left));
    REQUIRE(memcmp(again, cursor.at, cursor.left) == 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    AUTO_BUFFER struct buffer frame = {0};

    try_seals(data, size);
    if (frame_decode(cursor_over(data, size), &frame) == 0)
        REQUIRE(frame.length <= FRAME_BYTES_MAX);
    try_deltas(data, size);
    return 0;
}
