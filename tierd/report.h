/* What tierd tells the pool about the backup, for tierfs status. */
#ifndef TIERFS_TIERD_REPORT_H
#define TIERFS_TIERD_REPORT_H

#include "tierd/daemon.h"

/* Both are for the thread whose turn it is. */
void report_send(struct daemon *daemon);
/* Since tierd started. */
struct object_counters report_counters(const struct daemon *daemon);

#endif
