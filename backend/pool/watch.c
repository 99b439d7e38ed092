/* Telling the layers above that the pool has changed. */
#include "backend/pool/internal.h"

uint64_t pool_topology(const struct pool *pool)
{
    return pool->disks.topology;
}

void pool_note_settings(struct pool *pool)
{
    LOCKED(&pool->lock);
    disks_apply_settings(&pool->disks);
    pool->disks.topology++;
}

void pool_watch(struct pool *pool, void (*changed)(void *context), void *context)
{
    watchers_add(&pool->disks.watchers, changed, context);
}

void pool_unwatch(struct pool *pool, void *context)
{
    watchers_remove(&pool->disks.watchers, context);
}

void pool_notify(struct pool *pool)
{
    watchers_notify(&pool->disks.watchers);
}
