/*
 * What the commit thread sleeps on. The pool wakes it with its own locks held, so this has a
 * lock of its own, and none of it needs the volume's.
 */
#ifndef TIERFS_VOLUME_WAKEUP_H
#define TIERFS_VOLUME_WAKEUP_H

#include "backend/base/thread.h"

enum wakeup_reason {
    WAKEUP_LOOK = 1 << 0, /* a commit may be due sooner, or there are orphans to delete */
    WAKEUP_POOL = 1 << 1, /* the pool's map wants a commit */
    WAKEUP_STOP = 1 << 2,
};

struct wakeup {
    struct mutex lock;
    pthread_cond_t sent;
    unsigned reasons;
};

void wakeup_init(struct wakeup *wakeup);
void wakeup_destroy(struct wakeup *wakeup);

void wakeup_send(struct wakeup *wakeup, enum wakeup_reason reason);
/* Takes the reasons that were sent: none, if the deadline came first. INT64_MAX is never. */
unsigned wakeup_wait(struct wakeup *wakeup, int64_t deadline_ns);

#endif
