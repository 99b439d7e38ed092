/* Opening and closing a volume. */
#include "backend/volume/volume.h"

#include <unistd.h>

#include "backend/volume/change_log.h"
#include "backend/volume/commit_thread.h"
#include "backend/volume/committer.h"
#include "backend/volume/import.h"
#include "backend/volume/recount.h"

/*
 * A crash loses at most the transaction being committed and the one behind it. Each new inode
 * counts as a row, and changes wait once a transaction has TRANSACTION_ROWS_MAX.
 */
#define INODES_SKIPPED_AFTER_CRASH (4 * TRANSACTION_ROWS_MAX)

static void free_volume(struct volume *volume)
{
    node_free_all(volume);
    map_free(&volume->references);
    wakeup_destroy(&volume->wakeup);
    condition_destroy(&volume->committer.finished);
    condition_destroy(&volume->view_changed);
    mutex_destroy(&volume->reclaim_lock);
    mutex_destroy(&volume->lock);
    free(volume);
}
DEFINE_AUTO(free_volume)

static void make_root(struct volume *volume)
{
    volume->counters = (struct volume_counters){.running = 1};
    struct timespec now = node_now();
    struct inode root = {
        .id = VOLUME_ROOT,
        .mode = S_IFDIR | 0755,
        .uid = geteuid(),
        .gid = getegid(),
        .links = 2,
        .accessed = now,
        .modified = now,
        .changed = now,
        .parent = VOLUME_ROOT,
    };
    node_add(volume, &root);
}

static int load(struct volume *volume, struct error *error)
{
    bool importing = import_is_unfinished(volume);
    LOCKED(&volume->lock);
    int result = volume_table_get(volume->sql, &volume->counters);
    volume->stored_counters = volume->counters;
    if (result == -ENOENT && !volume->read_only)
        make_root(volume);
    else if (result < 0)
        return error_system(error, result, "cannot read the pool's file tables");
    if (volume->read_only)
        return 0;
    /* Numbers that were given out but never committed may live on in NFS file handles. */
    if (result == 0 && !volume->counters.closed)
        volume->counters.next_inode += INODES_SKIPPED_AFTER_CRASH;
    volume->counters.closed = false;
    uint64_t orphan;
    volume->orphans_waiting = !importing && inode_table_next_orphan(volume->sql, 0, &orphan) == 0;
    change_log_update_holds(volume);
    result = recount_if_marked(volume);
    return result < 0 ? error_system(error, result, "cannot count the salvaged metadata") : 0;
}

int volume_open(struct pool *pool, struct meta *meta, struct volume **opened, struct error *error)
{
    AUTO(free_volume) struct volume *volume = NEW(struct volume);
    volume->pool = pool;
    volume->meta = meta;
    volume->sql = meta_sql(meta);
    volume->read_only = pool_read_only(pool);
    mutex_init(&volume->lock, RANK_VOLUME);
    mutex_init(&volume->reclaim_lock, RANK_VOLUME_RECLAIM);
    condition_init(&volume->view_changed);
    TAILQ_INIT(&volume->clean);
    TAILQ_INIT(&volume->dirty);
    condition_init(&volume->committer.finished);
    wakeup_init(&volume->wakeup);
    TRY(load(volume, error));
    if (!volume->read_only)
        TRY(commit_thread_start(volume, error));
    *opened = TAKE(volume);
    return 0;
}

int volume_close(struct volume *closing, struct error *error)
{
    AUTO(free_volume) struct volume *volume = closing;
    if (volume->read_only)
        return 0;
    commit_thread_stop(volume);
    LOCKED(&volume->lock);
    /* The closing commit is minor, and so would not mark the labels for a user's change. */
    if (volume->transaction.kind == COMMIT_MAJOR)
        TRY(committer_commit(volume, error));
    /* Nothing that a user would miss is at stake, and the next mount recovers as from a crash. */
    bool lacked_disks = volume->committer.state == COMMIT_WAITING_FOR_DISK;
    volume->counters.closed = true;
    int result = committer_commit(volume, error);
    return lacked_disks ? 0 : result;
}

struct pool *volume_pool(const struct volume *volume)
{
    return volume->pool;
}

struct meta *volume_meta(const struct volume *volume)
{
    return volume->meta;
}
