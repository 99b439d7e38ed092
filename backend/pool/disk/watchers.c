#include "backend/pool/disk/watchers.h"

void watchers_add(struct watchers *watchers, void (*changed)(void *context), void *context)
{
    LOCKED(&watchers->lock);
    size_t free_slot = 0;
    while (free_slot < COUNT_OF(watchers->all) && watchers->all[free_slot].changed)
        free_slot++;
    REQUIRE(free_slot < COUNT_OF(watchers->all));
    watchers->all[free_slot] = (struct watcher){changed, context};
}

void watchers_remove(struct watchers *watchers, void *context)
{
    LOCKED(&watchers->lock);
    for (size_t i = 0; i < COUNT_OF(watchers->all); i++)
        if (watchers->all[i].context == context)
            watchers->all[i] = (struct watcher){0};
}

void watchers_notify(struct watchers *watchers)
{
    LOCKED(&watchers->lock);
    for (size_t i = 0; i < COUNT_OF(watchers->all); i++)
        if (watchers->all[i].changed)
            watchers->all[i].changed(watchers->all[i].context);
}
