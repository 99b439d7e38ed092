/* The threads that notice changes to the pool, and that push and prune when those are due. */
#ifndef TIERFS_TIERD_SCHEDULE_H
#define TIERFS_TIERD_SCHEDULE_H

#include "tierd/daemon.h"

/*
 * Each takes the daemon and runs until it stops. When the pool goes away, the first sends the
 * process SIGTERM.
 */
void *schedule_watch_settings(void *argument);
void *schedule_watch_changes(void *argument);
void *schedule_work(void *argument);

#endif
