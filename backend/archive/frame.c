#include "backend/archive/frame.h"

#include <errno.h>
#include <string.h>
#include <zstd.h>

enum {
    CODEC_RAW,
    CODEC_ZSTD
};

#define PROBES 4
#define PROBE_BYTES (24 * KIB)
#define SAMPLE_SPOTS 128
#define SAMPLE_SPOT_BYTES 32

struct frame_compressor {
    ZSTD_CCtx *context;
    struct buffer check;
};

struct frame_compressor *frame_compressor_new(void)
{
    struct frame_compressor *compressor = NEW(struct frame_compressor);
    compressor->context = ZSTD_createCCtx();
    REQUIRE(compressor->context);
    return compressor;
}

void frame_compressor_free(struct frame_compressor *compressor)
{
    ZSTD_freeCCtx(compressor->context);
    buffer_free(&compressor->check);
    free(compressor);
}

int frame_compress(struct frame_compressor *compressor, const void *data, size_t length, int level,
                   struct buffer *output)
{
    AUTO(frame_compressor_free)
    struct frame_compressor *own = compressor ? NULL : frame_compressor_new();
    if (!compressor)
        compressor = own;

    size_t bound = ZSTD_compressBound(length);
    uint8_t *packed = buffer_extend(output, bound);
    size_t size = ZSTD_compressCCtx(compressor->context, packed, bound, data, length, level);
    if (ZSTD_isError(size))
        return -EIO;
    output->length -= bound - size;

    struct buffer *check = &compressor->check;
    check->length = 0;
    if (frame_decompress(packed, size, length, check) < 0 || check->length != length ||
        memcmp(check->data, data, length) != 0)
        return -EIO;
    return 0;
}

int frame_decompress(const void *data, size_t length, size_t limit, struct buffer *output)
{
    /* The values for an error and for an unknown size are above any limit. */
    unsigned long long size = ZSTD_getFrameContentSize(data, length);
    if (size > limit)
        return -EBADMSG;
    return ZSTD_decompress(buffer_extend(output, size), size, data, length) == size ? 0 : -EBADMSG;
}

/* Digits, hashes and the like have no repeats for a higher level to find, and it is slow on them.
 */
static int worthwhile_level(struct frame_compressor *compressor, const uint8_t *data, size_t length,
                            int level)
{
    size_t bound = ZSTD_compressBound(PROBE_BYTES);
    size_t sizes[2] = {0};

    if (!compressor || level == 1 || length < 8 * PROBES * PROBE_BYTES)
        return level;
    compressor->check.length = 0;
    uint8_t *scratch = buffer_extend(&compressor->check, bound);
    for (size_t probe = 0; probe < PROBES; probe++) {
        for (size_t high = 0; high < 2; high++) {
            size_t size =
                ZSTD_compressCCtx(compressor->context, scratch, bound,
                                  data + length / PROBES * probe, PROBE_BYTES, high ? level : 1);
            sizes[high] += ZSTD_isError(size) ? bound : size;
        }
        if (sizes[1] * 100 < sizes[0] * 99)
            return level;
    }
    return 1;
}

int frame_encode(struct frame_compressor *compressor, const void *data, size_t length, int level,
                 struct buffer *body)
{
    size_t start = body->length;

    REQUIRE(length <= FRAME_BYTES_MAX);
    if (level != FRAME_LEVEL_RAW) {
        buffer_put_u8(body, CODEC_ZSTD);
        level = worthwhile_level(compressor, data, length, level);
        TRY(frame_compress(compressor, data, length, level, body));
        if (body->length - start <= length)
            return 0;
        body->length = start;
    }
    buffer_put_u8(body, CODEC_RAW);
    buffer_put(body, data, length);
    return 0;
}

int frame_decode(struct cursor body, struct buffer *output)
{
    uint8_t codec = cursor_u8(&body);
    if (codec == CODEC_ZSTD)
        return frame_decompress(body.at, body.left, FRAME_BYTES_MAX, output);
    if (body.failed || codec != CODEC_RAW || body.left > FRAME_BYTES_MAX)
        return -EBADMSG;
    buffer_put(output, body.at, body.left);
    return 0;
}

bool frame_looks_incompressible(const uint8_t *data, size_t length)
{
    const uint64_t samples = SAMPLE_SPOTS * SAMPLE_SPOT_BYTES;
    uint32_t counts[256] = {0};
    uint64_t equal_pairs = 0;

    if (length < samples)
        return false;
    /* Each spot lies elsewhere in its share, so that the headers of pages are not all missed. */
    size_t share = length / SAMPLE_SPOTS;
    for (size_t spot = 0; spot < SAMPLE_SPOTS; spot++) {
        const uint8_t *at = data + spot * share + spot * 97 % (share - SAMPLE_SPOT_BYTES + 1);
        for (size_t i = 0; i < SAMPLE_SPOT_BYTES; i++)
            equal_pairs += counts[at[i]]++;
    }
    /* One pair of random bytes in 256 is equal. A tenth more is still 7.86 bits a byte. */
    return equal_pairs * 256 * 10 < samples * (samples - 1) / 2 * 11;
}
