/* One turn of the push loop: from a view of the pool to a generation. */
#ifndef TIERFS_TIERD_PUSH_H
#define TIERFS_TIERD_PUSH_H

#include "tierd/publisher.h"

/*
 * On success all that the pool had committed is in the head. If nothing changed it sends no
 * request, unless it is the first. `thorough` also retries what could not be read. With
 * `checked`, head_check() has just succeeded.
 */
int push(struct publisher *publisher, bool checked, bool thorough, struct error *error);

#endif
