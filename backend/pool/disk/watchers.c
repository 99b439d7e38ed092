/* Telling the layers above that the pool has changed. */
#include "backend/pool/internal.h"

uint64_t pool_topology(const struct pool *pool)
{
    return pool->topology;
}

void pool_note_settings(struct pool *pool)
{
    pool->topology++;
}

void pool_watch(struct pool *pool, void (*changed)(void *context), void *context)
{
    LOCKED(&pool->watch_lock);
    size_t free_slot = 0;
    while (free_slot < COUNT_OF(pool->watchers) && pool->watchers[free_slot].changed)
        free_slot++;
    REQUIRE(free_slot < COUNT_OF(pool->watchers));
    pool->watchers[free_slot] = (struct watcher){changed, context};
}

void pool_unwatch(struct pool *pool, void *context)
{
    LOCKED(&pool->watch_lock);
    for (size_t i = 0; i < COUNT_OF(pool->watchers); i++)
        if (pool->watchers[i].context == context)
            pool->watchers[i] = (struct watcher){0};
}

void pool_notify(struct pool *pool)
{
    LOCKED(&pool->watch_lock);
    for (size_t i = 0; i < COUNT_OF(pool->watchers); i++)
        if (pool->watchers[i].changed)
            pool->watchers[i].changed(pool->watchers[i].context);
}
