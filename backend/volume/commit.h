/*
 * The running transaction and its commits. Whoever needs a commit makes it, and a thread makes
 * those that nobody waits for. "Unlocks" marks a function that may let go of the lock for a while,
 * so no pointer to a node lasts across it.
 */
#ifndef TIERFS_VOLUME_COMMIT_H
#define TIERFS_VOLUME_COMMIT_H

#include "backend/volume/core.h"

/* The most rows that a transaction gathers before changes wait for it. */
#define COMMIT_ROWS_MAX 8192

/* These four without the lock. */
void commit_init(struct volume *volume);
/* Commits once, and starts the thread. */
int commit_start(struct volume *volume, struct error *error);
void commit_stop(struct volume *volume);
void commit_destroy(struct volume *volume);

/* 0, -EROFS or -EIO. */
int commit_allowed(struct volume *volume);
/*
 * Unlocks. Comes before each change: commit_allowed(), once the transaction has room. -ENOSPC while
 * the mirrors have none for the last commit, and -EIO while it waits for a disk.
 */
int commit_admit(struct volume *volume);
/* The rows that the running transaction has changed, or will have once it is written back. */
uint64_t commit_pending_rows(const struct volume *volume);
/* Unlocks. Lets others in, between two steps of long work. */
void commit_yield(struct volume *volume);

/* Says that the transaction has changed. Without `heavy`, only counters have. */
void commit_note(struct volume *volume, bool heavy);
/* Has the thread look for orphans. */
void commit_wake(struct volume *volume);

/* Unlocks. Waits until no commit is being made. */
void commit_wait_turn(struct volume *volume);
/* Brings the tables up to date with the tails, the cache and the counters. */
int commit_write_back(struct volume *volume);
/*
 * After commit_wait_turn(). Seals the transaction, takes a snapshot unless `snapshot` is NULL, and
 * only then unlocks, to make it durable. On a read-only pool it only takes the snapshot.
 */
int commit_make(struct volume *volume, struct sql **snapshot, struct error *error);
/* Unlocks. Returns once a commit that began after the call is durable. */
int commit_all(struct volume *volume, struct error *error);

#endif
