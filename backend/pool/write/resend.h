/*
 * Saving new data whose every disk failed before it was synced, once one of them is back.
 *
 * What is still in memory is written again. The rest had reached the disk, but perhaps only its
 * cache, so it is read back. A commit never names data that has not passed this (invariant 1).
 */
#ifndef TIERFS_POOL_WRITE_RESEND_H
#define TIERFS_POOL_WRITE_RESEND_H

#include "backend/pool/write/writer.h"

/*
 * With the pool's lock held; drops it. On 0, one shard of the unsettled segment is whole and
 * synced. -ENXIO while a disk that may have the data is away, -EIO if none has it.
 */
int resend_segment(struct pool_writer *writer, struct segment *segment);

#endif
