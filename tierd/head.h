/* Finding the generation that a pool goes on from, whatever has happened to the backup since. */
#ifndef TIERFS_TIERD_HEAD_H
#define TIERFS_TIERD_HEAD_H

#include "tierd/publisher.h"

/*
 * Confirms with the store that this pool may write there (invariant 10), and loads the head.
 * `thorough` checks the key object too, as the first call always does.
 * -ESTALE, with the reason, if the pool is fenced.
 */
int head_check(struct publisher *publisher, bool thorough, struct error *error);
/* The same in the middle of work, which is void, with -EAGAIN, if the head has changed. */
int head_recheck(struct publisher *publisher, struct error *error);

/* Only asks whether the pool is fenced, and needs no index cache. */
int head_check_fence(struct publisher *publisher, struct error *error);

/*
 * Makes a fenced pool the backup's writer. Every generation stays, and the next push uploads only
 * what the newest lacks.
 */
int head_take_over(struct publisher *publisher, struct error *error);

/*
 * Lists the head's objects: all, or its catalog and the newest packs, which a copy that was made
 * while the backup was in use lacks first. If one is gone, a repair becomes due.
 */
int head_inspect(struct publisher *publisher, bool all, struct error *error);

#endif
