#include "backend/archive/delta.h"

#include <string.h>

#include "backend/archive/private.h"

/* The base is indexed by the WINDOW bytes at every STRIDE. */
#define WINDOW 16
#define STRIDE 8
/* A copy that continues the last one costs three bytes; one from elsewhere costs more. */
#define NEAR_COPY_MIN 8
#define FAR_COPY_MIN 24
#define LONG_COPY 128

struct encoder {
    const struct buffer *base;
    const uint8_t *data;
    size_t length;
    uint32_t *table; /* made when first needed, which an edit in place seldom does */
    unsigned table_bits;
    size_t done;      /* bytes of data that the delta covers */
    int64_t expected; /* where in the base the byte at `done` would be */
};

struct copy {
    size_t at;
    size_t from;
    size_t length;
};

static uint64_t word_at(const uint8_t *at)
{
    uint64_t word;
    memcpy(&word, at, sizeof word);
    return word;
}

static uint32_t *slot_for(const struct encoder *encoder, const uint8_t *at)
{
    uint64_t hash = word_at(at) * 0x9e3779b97f4a7c15 + word_at(at + 8) * 0xc2b2ae3d27d4eb4f;
    return &encoder->table[hash >> (64 - encoder->table_bits)];
}

static void index_base(struct encoder *encoder)
{
    const struct buffer *base = encoder->base;

    encoder->table_bits = 8;
    while ((size_t)STRIDE << encoder->table_bits < 2 * base->length)
        encoder->table_bits++;
    encoder->table = NEW_ARRAY(uint32_t, (size_t)1 << encoder->table_bits);
    for (size_t at = 0; at + WINDOW <= base->length; at += STRIDE)
        *slot_for(encoder, base->data + at) = at;
}

/* The whole match through data[at] and base[from], both ways. Empty unless a word matches. */
static struct copy extend(const struct encoder *encoder, size_t at, int64_t from)
{
    const struct buffer *base = encoder->base;
    if (from < 0 || (size_t)from + 8 > base->length ||
        word_at(encoder->data + at) != word_at(base->data + from))
        return (struct copy){0};

    struct copy copy = {at, from, 8};
    const uint8_t *ours = encoder->data + at;
    const uint8_t *theirs = base->data + from;
    size_t most = MIN(encoder->length - at, base->length - copy.from);
    while (copy.length + 8 <= most && word_at(ours + copy.length) == word_at(theirs + copy.length))
        copy.length += 8;
    while (copy.length < most && ours[copy.length] == theirs[copy.length])
        copy.length++;
    while (copy.at > encoder->done && copy.from > 0 &&
           encoder->data[copy.at - 1] == base->data[copy.from - 1])
        copy = (struct copy){copy.at - 1, copy.from - 1, copy.length + 1};
    return copy;
}

static struct copy find_copy(struct encoder *encoder, size_t at)
{
    size_t literals = at - encoder->done;
    struct copy copy = extend(encoder, at, encoder->expected + (int64_t)literals);

    if (copy.length >= NEAR_COPY_MIN || literals < WINDOW || at + WINDOW > encoder->length)
        return copy;
    if (!encoder->table)
        index_base(encoder);
    copy = extend(encoder, at, *slot_for(encoder, encoder->data + at));
    return copy.length >= FAR_COPY_MIN ? copy : (struct copy){0};
}

static void emit(struct encoder *encoder, struct copy copy, struct buffer *delta)
{
    size_t literals = copy.at - encoder->done;

    buffer_put_blob(delta, encoder->data + encoder->done, literals);
    buffer_put_varint(delta, copy.length);
    if (copy.length > 0) {
        int64_t last_end = encoder->done == 0 ? 0 : encoder->expected;
        archive_put_signed(delta, (int64_t)copy.from - last_end - (int64_t)literals);
    }
    encoder->done = copy.at + copy.length;
    encoder->expected = (int64_t)(copy.from + copy.length);
}

bool delta_encode(const struct buffer *base, const uint8_t *data, size_t length, size_t limit,
                  int64_t *shift, struct buffer *delta)
{
    struct encoder encoder = {.base = base, .data = data, .length = length, .expected = *shift};

    delta->length = 0;
    for (size_t at = 0; at + 8 <= length && delta->length <= limit;) {
        struct copy copy = find_copy(&encoder, at);
        if (copy.length == 0) {
            /* Hurry through new data. An odd step still meets every phase of the stride. */
            at += (at - encoder.done) / 256 | 1;
            continue;
        }
        emit(&encoder, copy, delta);
        if (copy.length >= LONG_COPY)
            *shift = (int64_t)copy.from - (int64_t)copy.at;
        at = encoder.done;
    }
    if (encoder.done < length && delta->length <= limit)
        emit(&encoder, (struct copy){.at = length}, delta);
    free(encoder.table);
    return delta->length <= limit;
}

bool delta_apply(const struct buffer *base, struct cursor delta, uint8_t *data, size_t length)
{
    uint64_t from = 0;
    size_t done = 0;

    while (delta.left > 0 && !delta.failed) {
        size_t literals = archive_take_bounded(&delta, length - done);
        cursor_copy(&delta, data + done, literals);
        done += literals;

        size_t count = archive_take_bounded(&delta, length - done);
        if (count == 0)
            continue;
        from += literals + (uint64_t)archive_take_signed(&delta);
        if (from > base->length || count > base->length - from)
            return false;
        memcpy(data + done, base->data + from, count);
        done += count;
        from += count;
    }
    return !delta.failed && done == length;
}
