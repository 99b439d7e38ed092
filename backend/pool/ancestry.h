/*
 * Checking disks against the history (invariant 10). Each call needs the pool's lock, and drops it.
 */
#ifndef TIERFS_POOL_ANCESTRY_H
#define TIERFS_POOL_ANCESTRY_H

#include "backend/pool/internal.h"

/*
 * The latest commit that a disk with this label shows to have been acknowledged. The witness is not
 * synced, so after a power cut the disk's mirror may know of a later one.
 */
uint64_t ancestry_acknowledged(struct pool *pool, struct drive *drive, struct epoch epoch,
                               uint64_t commit);

/* -ESTALE if a disk has run apart from the database, or is newer than it. Writes nothing. */
int ancestry_check(struct pool *pool, struct error *error);
/* Sets aside what other histories left. The next commit begins an epoch that outranks them all. */
int ancestry_overrule(struct pool *pool, struct error *error);

#endif
