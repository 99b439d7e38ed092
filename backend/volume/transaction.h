/*
 * The running transaction, which every change joins: how large it is, and when it is due.
 *
 * There is no rollback, so an operation checks all that it can before it changes anything. A commit
 * may be prepared whenever the lock is free, so the tables and caches must then be consistent.
 */
#ifndef TIERFS_VOLUME_TRANSACTION_H
#define TIERFS_VOLUME_TRANSACTION_H

#include "backend/volume/core.h"

/* The most rows that a transaction gathers before changes wait for it. */
#define TRANSACTION_ROWS_MAX 8192
/* Long enough for a thread that waits for the lock to wake and take it. */
#define TRANSACTION_YIELD_NS (50 * MICROSECOND_NS)

/* Whether changes are possible at all: 0, -EROFS, or -EIO for good. */
int transaction_allowed(struct volume *volume);

/* Says that it has changed: COMMIT_MAJOR, or COMMIT_MINOR if no user would miss the change. */
void transaction_note(struct volume *volume, enum commit_kind kind);
/* The rows that it has changed, or will have once the caches are written back. */
uint64_t transaction_rows(const struct volume *volume);
/* When it should be committed, on the monotonic clock, or INT64_MAX if never. */
int64_t transaction_due_ns(const struct volume *volume);

/* It has been prepared, so the next begins, and counts `carried_rows` from the start. */
void transaction_begin_next(struct volume *volume, uint64_t carried_rows);
/* A commit of this kind has to wait. Makes the transaction due again after a pause. */
void transaction_postpone(struct volume *volume, enum commit_kind kind);

/* Unlocks. Lets others in, and perhaps a commit, between two steps of long work. */
void transaction_yield(struct volume *volume);

#endif
