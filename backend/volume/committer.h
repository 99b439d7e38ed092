/*
 * Who commits the running transaction. Whichever thread needs a commit runs it (meta/commit.c), one
 * at a time, and all that arrive meanwhile share the next.
 */
#ifndef TIERFS_VOLUME_COMMITTER_H
#define TIERFS_VOLUME_COMMITTER_H

#include "backend/volume/transaction.h"

/*
 * Unlocks. Comes before each change: transaction_allowed(), once the transaction has room. After a
 * commit that had to wait it tries another: -ENOSPC if that lacks room too, and -EIO if a disk.
 */
int committer_admit(struct volume *volume);

/* Brings the tables up to date with the write buffers, the inode cache and the counters. */
int committer_write_back(struct volume *volume);

/* Unlocks. Waits until no commit is running. */
void committer_wait_turn(struct volume *volume);
/*
 * After committer_wait_turn(). Commits, and gives a snapshot of the tables as they are at the call:
 * it unlocks only once it has that. On a read-only pool it only takes the snapshot.
 */
int committer_snapshot(struct volume *volume, struct sql **snapshot, struct error *error);

/* Unlocks. Returns once a commit that began after the call is durable. */
int committer_commit(struct volume *volume, struct error *error);
/* Unlocks. The same, but if no file has changed since the last commit began, that one will do. */
int committer_sync(struct volume *volume);

#endif
