/* What tierd tells the pool about the backup, for tierfs status. */
#ifndef TIERFS_TIERD_REPORT_H
#define TIERFS_TIERD_REPORT_H

#include "tierd/daemon.h"

/* For the thread whose turn it is. */
void report_send(struct daemon *daemon);
/* A thread that sends the request counters each second in which they move, until tierd stops. */
void *report_follow_counters(void *daemon);
/* Since tierd started. With the turn, or under the lock. */
struct object_counters report_counters(const struct daemon *daemon);

#endif
