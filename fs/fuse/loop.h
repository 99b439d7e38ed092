/*
 * The threads that take requests from the kernel.
 *
 * Waking a thread costs more than most requests do, so a thread that has answered one polls
 * briefly for the next, and meanwhile no other thread listens. Whenever nobody polls, a sleeping
 * thread is listening, so a request that blocks holds up no other. Idle, a few sleep and the
 * rest end.
 */
#ifndef TIERFS_FUSE_LOOP_H
#define TIERFS_FUSE_LOOP_H

#include "backend/base/error.h"
#include "fs/fuse/libfuse.h"

struct loop;

/* `ended` is an eventfd, which is signalled when the kernel closes the connection. */
int loop_start(struct loop **loop, struct fuse_session *fuse, int ended, struct error *error);

/* 0, or the failure that ended the connection. Being unmounted is none. */
int loop_failure(struct loop *loop);

/* Waits for the running requests, leaves the others unanswered, and frees the loop. */
void loop_stop(struct loop *loop);

#endif
