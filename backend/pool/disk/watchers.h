/* Who is to be told when the pool changes. pool_watch() gives the rules for them. */
#ifndef TIERFS_POOL_DISK_WATCHERS_H
#define TIERFS_POOL_DISK_WATCHERS_H

#include "backend/base/thread.h"

struct watcher {
    void (*changed)(void *context);
    void *context;
};

struct watchers {
    struct mutex lock; /* of their own, since a failing drive calls them too */
    struct watcher all[8];
};

void watchers_add(struct watchers *watchers, void (*changed)(void *context), void *context);
/* On return its function is not running, and will not be called again. */
void watchers_remove(struct watchers *watchers, void *context);
void watchers_notify(struct watchers *watchers);

#endif
