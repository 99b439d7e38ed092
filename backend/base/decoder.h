/* Turns a text file, as editors and spreadsheets save it, into UTF-8, a piece at a time. */
#ifndef TIERFS_BASE_DECODER_H
#define TIERFS_BASE_DECODER_H

#include "backend/base/bytes.h"

struct decoder;

struct decoder *decoder_new(void);
void decoder_free(struct decoder *decoder);
DEFINE_AUTO(decoder_free)

/*
 * Appends the text to `out`, without a byte-order mark. UTF-16 and UTF-32 are converted; all else
 * passes unchecked. A `length` of 0 ends the input. On -EILSEQ, `out` has the text up to the fault.
 */
int decoder_feed(struct decoder *decoder, const void *data, size_t length, struct buffer *out,
                 struct error *error);
/* The same for a whole file, which may hold a secret: no copy of it is left behind. */
int decoder_whole(const struct buffer *file, struct buffer *out, struct error *error);

#endif
