/*
 * What a disk is known to hold (invariant 12). All of it is called with the pool's lock held.
 *
 * Every shard records the commit that last wrote to it, and a label is written after the data of
 * the commit that it names. So a label vouches for the shards up to its commit, and for no later
 * ones: the disk may have been rolled back, or have lost its cache. Those are "unverified" until
 * pool_scrub() has read them. Meanwhile the label keeps its old commit, so that the doubt survives
 * a restart without being stored.
 */
#ifndef TIERFS_POOL_HISTORY_VOUCH_H
#define TIERFS_POOL_HISTORY_VOUCH_H

#include "backend/pool/internal.h"

/* The shard's newest bytes are part of the next commit. */
void proof_note_written(struct pool *pool, struct shard *shard);

void proof_doubt(struct shard *shard);
/* Makes unverified the disk's shards that were written after `commit`. */
void proof_doubt_after(struct disk *disk, uint64_t commit);
/* The shard has been read, has been found wanting, or is going away. */
void proof_settle(struct shard *shard);

/* After a commit. Lets the labels move on, once what the reading found is on record. */
void proof_committed(struct pool *pool);

/* The commit that the disk's label may name. */
uint64_t proof_label_commit(const struct pool *pool, const struct disk *disk);

#endif
