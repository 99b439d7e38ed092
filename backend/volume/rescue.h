/* Reading bytes that the disks may have lost. All of this without the lock. */
#ifndef TIERFS_VOLUME_RESCUE_H
#define TIERFS_VOLUME_RESCUE_H

#include "backend/volume/core.h"

enum rescue_outcome {
    RESCUE_READ,
    RESCUE_FETCHED, /* from the backup */
    RESCUE_LOST,    /* and recorded as damage, unless the backup was not to be asked for it */
    RESCUE_GONE,    /* unreadable, but the file has changed meanwhile */
};

/* Told of each part of a piece, in order. `data` is the part's, if it was read or fetched. */
typedef int rescue_taker(void *context, const struct extent *part, const uint8_t *data,
                         enum rescue_outcome outcome);

/* Fills `data` with as much as can be had of a piece of an extent, of up to POOL_CHUNK_MAX. */
int rescue_read_parts(struct volume *volume, const struct extent *piece, uint8_t *data,
                      bool may_fetch, rescue_taker *take, void *context);

/* The same, and writes anew what it fetched. -EIO if any is lost, else -ESTALE if any is gone. */
int rescue_read(struct volume *volume, const struct extent *piece, uint8_t *data);

#endif
