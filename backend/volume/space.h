/* Finding room, with everything tried before the answer is -ENOSPC. */
#ifndef TIERFS_VOLUME_SPACE_H
#define TIERFS_VOLUME_SPACE_H

#include "backend/volume/core.h"

/* Without the lock. pool_reserve() for what applications write. */
int space_reserve(struct volume *volume, size_t length);

/* Unlocks. commit_admit(), for a change that makes the metadata grow. */
int space_admit(struct volume *volume);

/* Without the lock. What could be written, once everything had been reclaimed. */
uint64_t space_available(struct volume *volume);

#endif
