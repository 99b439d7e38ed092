#include "backend/volume/commit_thread.h"

#include "backend/volume/committer.h"
#include "backend/volume/space.h"

/* Returns when there will next be something to do. A commit logs its own failure. */
static int64_t work(struct volume *volume, bool pool_changed)
{
    LOCKED(&volume->lock);
    if (pool_changed || transaction_due_ns(volume) <= clock_monotonic_ns())
        (void)committer_commit(volume, NULL);
    /* Deleting would try a waiting commit again, whose failure wakes this thread at once. */
    if (volume->committer.state == COMMIT_DONE && space_delete_orphans(volume))
        return clock_monotonic_ns() + TRANSACTION_YIELD_NS;
    if (!volume->transaction.first_change_ns && !volume->committer.busy)
        (void)space_shrink_metadata(volume, false);
    return transaction_due_ns(volume);
}

static void *run(void *argument)
{
    struct volume *volume = argument;
    unsigned reasons = 0;
    while (!(reasons & WAKEUP_STOP))
        reasons = wakeup_wait(&volume->wakeup, work(volume, reasons & WAKEUP_POOL));
    return NULL;
}

static void on_pool_change(void *wakeup)
{
    wakeup_send(wakeup, WAKEUP_POOL);
}

/* The pool is watched from before the first commit, so that no change to it goes unseen. */
int commit_thread_start(struct volume *volume, struct error *error)
{
    pool_watch(volume->pool, on_pool_change, &volume->wakeup);
    int result = volume_commit(volume, error);
    /* With every mirror read-only, the pool can still be read, and be given another disk. */
    if (volume_commit_state(volume, NULL) == COMMIT_WAITING_FOR_DISK)
        result = 0;
    if (result == 0 && (result = thread_start(&volume->commit_thread, "commit", run, volume)) < 0)
        error_format_system(error, result, "cannot start the commit thread");
    if (result < 0)
        pool_unwatch(volume->pool, &volume->wakeup);
    return result;
}

void commit_thread_stop(struct volume *volume)
{
    pool_unwatch(volume->pool, &volume->wakeup);
    wakeup_send(&volume->wakeup, WAKEUP_STOP);
    thread_join(volume->commit_thread);
}
