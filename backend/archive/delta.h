/*
 * Deltas: bytes as literals and copies from a base. They are left uncompressed, because many small
 * ones compress far better together, in a frame, than each would alone.
 */
#ifndef TIERFS_ARCHIVE_DELTA_H
#define TIERFS_ARCHIVE_DELTA_H

#include "backend/base/bytes.h"

/*
 * Replaces `delta` with one that makes `data`, or gives up, returning false, once it would pass
 * `limit` bytes. `*shift` is how much further on in the base than in `data` the same bytes lie: a
 * guess on entry, and on return what held for the last long copy.
 */
bool delta_encode(const struct buffer *base, const uint8_t *data, size_t length, size_t limit,
                  int64_t *shift, struct buffer *delta);

/* False unless the delta is well formed and makes exactly `length` bytes. */
bool delta_apply(const struct buffer *base, struct cursor delta, uint8_t *data, size_t length);

#endif
