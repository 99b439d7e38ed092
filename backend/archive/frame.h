/* Compression, and the frames of a pack. Decoding gives -EBADMSG, with no message, on bad input. */
#ifndef TIERFS_ARCHIVE_FRAME_H
#define TIERFS_ARCHIVE_FRAME_H

#include "backend/base/bytes.h"

#define PACK_MAGIC "TFSP"
#define FRAME_BYTES_MAX (8 * MIB)
#define FRAME_LEVEL_RAW 0

/* Working memory that one thread keeps between calls. NULL may stand for it. */
struct frame_compressor;
struct frame_compressor *frame_compressor_new(void);
void frame_compressor_free(struct frame_compressor *compressor);
DEFINE_AUTO(frame_compressor_free)

/* Appends a zstd frame, once it has been decoded and compared: -EIO if it came back different. */
int frame_compress(struct frame_compressor *compressor, const void *data, size_t length, int level,
                   struct buffer *output);
/* Appends the contents of a zstd frame, of at most `limit` bytes. */
int frame_decompress(const void *data, size_t length, size_t limit, struct buffer *output);

/* Appends the body of a pack's frame: compressed at `level`, or less if that does as well. */
int frame_encode(struct frame_compressor *compressor, const void *data, size_t length, int level,
                 struct buffer *body);
int frame_decode(struct cursor body, struct buffer *output);

/* Judges by a small sample, so it is cheap and can be wrong. */
bool frame_looks_incompressible(const uint8_t *data, size_t length);

#endif
