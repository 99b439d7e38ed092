/*
 * The pool's part of COMMIT_FINISH (meta/commit.c): once a commit is durable, the labels are told
 * of it, and only then is anything deleted (invariant 1).
 */
#include <errno.h>

#include "backend/base/log.h"
#include "backend/pool/disk/wipe.h"
#include "backend/pool/history/labels.h"
#include "backend/pool/map/shard.h"
#include "backend/pool/map/stripe.h"
#include "backend/pool/monitor.h"

/* Drops the lock. */
static void release_forgotten(struct pool *pool)
{
    ASSERT_LOCKED(&pool->lock);
    for (size_t i = 0; i < pool->disks.count; i++) {
        struct disk *disk = pool->disks.all[i];
        if (disk->membership != DISK_LEAVE_PREPARED || !disk->drive ||
            disks_is_last_mirror(&pool->disks, disk))
            continue;
        struct drive *drive = TAKE(disk->drive);
        int result = 0;
        shard_reap(&pool->map, true);
        UNLOCKED(&pool->lock, result = disk->abandoned ? 0 : disk_wipe(drive); drive_close(drive));
        if (result < 0)
            log_warning("could not remove %s/" POOL_FOLDER, disk->info.path);
    }
}

/* Returns whether any disk may hold a mirror from now on. */
static bool confirm_added(struct pool *pool)
{
    ASSERT_LOCKED(&pool->lock);
    bool any = false;
    for (size_t i = 0; i < pool->disks.count; i++) {
        if (pool->disks.all[i]->membership != DISK_JOIN_PREPARED)
            continue;
        pool->disks.all[i]->membership = DISK_STAYING;
        pool->disks.topology++;
        any = true;
    }
    return any;
}

int pool_finish(struct pool *pool, uint64_t commit, enum commit_kind kind,
                enum pool_finish_outcome *outcome, struct error *error)
{
    LOCKED(&pool->history.label_lock);
    LOCKED(&pool->lock);
    history_committed(&pool->history, commit, pool->prepared_kind == COMMIT_MAJOR,
                      kind == COMMIT_CLOSING);
    labels_write_due(&pool->history);
    pool_notice_failures(pool);
    if (pool->fresh && !disks_all_online(&pool->disks))
        return error_set(error, -EIO, "a disk failed while the pool was being made");
    pool->fresh = false;
    /* The labels must show that a disk which left lacks this commit, before anyone counts on it. */
    bool left = pool->prepared_kind == COMMIT_MAJOR && pool->history.epoch_state == EPOCH_OUTDATED;
    if (confirm_added(pool) || left) {
        *outcome = POOL_FINISH_DISKS_CHANGED;
        return 0;
    }
    *outcome = POOL_FINISH_DONE;
    pool->prepared_kind = COMMIT_MINOR;
    release_forgotten(pool);
    stripe_list_release(&pool->map, &pool->map.freeing);
    shard_reap(&pool->map, false);
    return 0;
}
