/*
 * The volume's one thread. It makes the commits that nobody waits for: when the transaction is due,
 * and when the pool's map has changed. Between them it deletes large orphans, and gives back the
 * database's free pages. Both calls are made without the lock.
 */
#ifndef TIERFS_VOLUME_COMMIT_THREAD_H
#define TIERFS_VOLUME_COMMIT_THREAD_H

#include "backend/volume/core.h"

/* Commits once, and starts the thread. It is no error if that commit has to wait for a disk. */
int commit_thread_start(struct volume *volume, struct error *error);
/* Commits nothing more. */
void commit_thread_stop(struct volume *volume);

#endif
