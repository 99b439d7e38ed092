/*
 * What a disk is known to hold (invariant 12). All of it is called with the pool's lock held.
 *
 * Every shard records the commit that last wrote to it, and a label is written after the data of
 * the commit that it names. So a label vouches for the shards up to its commit, and for no later
 * ones: the disk may have been rolled back, or have lost its cache. Those are unverified until
 * pool_scrub() has read them. Meanwhile the label is capped at its old commit, so that the doubt
 * survives a restart without being stored.
 *
 * If a sweep misses a file that the label vouches for, the label counts for nothing, and the whole
 * disk is verified.
 */
#ifndef TIERFS_POOL_HISTORY_VOUCH_H
#define TIERFS_POOL_HISTORY_VOUCH_H

#include "backend/pool/history/history.h"

/* On opening, once the labels have been checked. What they do not vouch for becomes unverified. */
void vouch_adopt_labels(struct history *history);
/* The shard's newest bytes are part of the next commit. */
void vouch_note_written(struct history *history, struct shard *shard);
/* After a commit. Lifts the caps of the disks that are verified, once the outcome is on record. */
void vouch_committed(struct history *history);
/* The commit that the disk's label may name. */
uint64_t vouch_label_commit(const struct history *history, const struct disk *disk);

#endif
