#include "backend/base/decoder.h"

#include <errno.h>
#include <iconv.h>
#include <string.h>

struct decoder {
    bool decided;
    const char *encoding; /* NULL when there is nothing to convert */
    iconv_t converter;
    struct buffer pending;
};

struct decoder *decoder_new(void)
{
    return NEW(struct decoder);
}

void decoder_free(struct decoder *decoder)
{
    if (decoder->encoding)
        iconv_close(decoder->converter);
    if (decoder->pending.data)
        explicit_bzero(decoder->pending.data, decoder->pending.capacity);
    buffer_free(&decoder->pending);
    free(decoder);
}

static void drop(struct buffer *buffer, size_t length)
{
    if (length > 0)
        memmove(buffer->data, buffer->data + length, buffer->length - length);
    buffer->length -= length;
}

static const char *take_encoding(struct buffer *start)
{
    static const struct {
        const char *mark;
        size_t length;
        const char *encoding;
    } marks[] = {
        {"\xef\xbb\xbf", 3, NULL},       {"\xff\xfe\0\0", 4, "UTF-32LE"},
        {"\0\0\xfe\xff", 4, "UTF-32BE"}, {"\xff\xfe", 2, "UTF-16LE"},
        {"\xfe\xff", 2, "UTF-16BE"},
    };

    for (size_t i = 0; i < COUNT_OF(marks); i++) {
        if (start->length >= marks[i].length &&
            memcmp(start->data, marks[i].mark, marks[i].length) == 0) {
            drop(start, marks[i].length);
            return marks[i].encoding;
        }
    }
    /* With no mark, UTF-16 still shows by the zero half of each Latin letter. */
    const uint8_t *at = start->data;
    if (start->length >= 4 && at[0] && !at[1] && at[2] && !at[3])
        return "UTF-16LE";
    if (start->length >= 4 && !at[0] && at[1] && !at[2] && at[3])
        return "UTF-16BE";
    return NULL;
}

static int decide(struct decoder *decoder, struct error *error)
{
    const char *encoding = take_encoding(&decoder->pending);

    decoder->decided = true;
    if (!encoding)
        return 0;
    decoder->converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)decoder->converter == -1)
        return error_system(error, -errno, "cannot convert from %s", encoding);
    decoder->encoding = encoding;
    return 0;
}

static int convert(struct decoder *decoder, bool last, struct buffer *out, struct error *error)
{
    char *from = (char *)decoder->pending.data;
    size_t from_left = decoder->pending.length;
    size_t room = 2 * from_left;
    char *to = (char *)buffer_extend(out, room);

    bool stopped = iconv(decoder->converter, &from, &from_left, &to, &room) == (size_t)-1;
    bool broken = stopped && (last || errno != EINVAL);
    out->length -= room;
    drop(&decoder->pending, decoder->pending.length - from_left);
    if (broken)
        return error_set(error, -EILSEQ, "the text is not valid %s", decoder->encoding);
    return 0;
}

int decoder_feed(struct decoder *decoder, const void *data, size_t length, struct buffer *out,
                 struct error *error)
{
    if (length > 0)
        buffer_put(&decoder->pending, data, length);
    if (!decoder->decided) {
        if (length > 0 && decoder->pending.length < 4)
            return 0;
        TRY(decide(decoder, error));
    }
    if (decoder->pending.length == 0)
        return 0;
    if (decoder->encoding)
        return convert(decoder, length == 0, out, error);
    buffer_put(out, decoder->pending.data, decoder->pending.length);
    decoder->pending.length = 0;
    return 0;
}

int decoder_whole(const struct buffer *file, struct buffer *out, struct error *error)
{
    AUTO(decoder_free) struct decoder *decoder = decoder_new();
    /* Room at once, since growing would copy the text. */
    buffer_extend(out, 2 * file->length + 1);
    out->length -= 2 * file->length + 1;
    if (file->length > 0)
        buffer_put(&decoder->pending, file->data, file->length);
    return decoder_feed(decoder, NULL, 0, out, error);
}
