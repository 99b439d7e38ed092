/* Keeping the labels in step with the pool's history (invariant 10). */
#ifndef TIERFS_POOL_HISTORY_LABELS_H
#define TIERFS_POOL_HISTORY_LABELS_H

#include "backend/pool/internal.h"

/* These are called with the pool's lock held. */

/* Whether the database in use descends from the one that this label was written for. */
bool stamp_in_history(const struct pool *pool, struct epoch epoch, uint64_t commit);

/*
 * Leaves the lock. The latest commit that a disk with this label shows to have been acknowledged.
 * The witness is not synced, so after a power cut the disk's mirror may know of a later one.
 */
uint64_t stamp_acknowledged(struct pool *pool, struct drive *drive, struct epoch epoch,
                            uint64_t commit);

/*
 * Whether files that the database does not name may go. While a disk is away, its copy of the
 * database may name them and yet win, unless this mount has begun an epoch.
 */
bool stamp_may_delete(struct pool *pool);

void stamp_all_due(struct pool *pool);

/* With `label_lock` too, and leaves the pool's lock. A disk that takes no label goes offline. */
void stamp_write_due(struct pool *pool);

#endif
