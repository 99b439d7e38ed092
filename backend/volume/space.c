#include "backend/volume/space.h"

#include "backend/volume/change_log.h"
#include "backend/volume/commit.h"
#include "backend/volume/orphan.h"

/* Other writers may take what was freed, so the tries are many, but they end. */
#define ATTEMPTS_MAX 256
/* Roughly what an empty file takes in the database. */
#define INODE_BYTES 256

int volume_settle(struct volume *volume, bool drop_holds, struct error *error)
{
    LOCKED(&volume->lock);
    while (orphan_step(volume) > 0)
        commit_yield(volume);
    if (drop_holds && !volume->read_only)
        (void)pool_drop_holds(volume->pool);
    return commit_all(volume, error);
}

static int compact(struct volume *volume)
{
    uint64_t seen = volume->reclaims;
    LOCKED(&volume->reclaim_lock);
    if (volume->reclaims != seen)
        return 0; /* Another writer has just made room. */
    mutex_lock(&volume->lock);
    struct volume_hooks hooks = volume->hooks;
    mutex_unlock(&volume->lock);
    if (!hooks.reclaim || hooks.reclaim(hooks.reclaim_context) <= 0)
        return -ENOSPC;
    TRY(volume_settle(volume, true, NULL));
    volume->reclaims++;
    return 0;
}

int space_shrink_metadata(struct volume *volume, bool urgent)
{
    commit_wait_turn(volume);
    if (commit_allowed(volume) < 0 || volume->commits.stall.code)
        return -ENOSPC;
    int shrunk = meta_shrink(volume->meta, urgent);
    return shrunk > 0 ? commit_all(volume, NULL) : shrunk ?: -ENOSPC;
}

static int shrink_metadata_now(struct volume *volume)
{
    LOCKED(&volume->lock);
    return space_shrink_metadata(volume, true);
}

/* Without the lock. Tries the cheapest remedy first; 0 means try again. */
static int recover(struct volume *volume, int attempt)
{
    if (attempt < 2)
        return volume_settle(volume, attempt == 1, NULL); /* invariant 6 */
    if (attempt >= ATTEMPTS_MAX)
        return -ENOSPC;
    int result = compact(volume);
    return result == -ENOSPC ? shrink_metadata_now(volume) : result;
}

int space_reserve(struct volume *volume, size_t length)
{
    if (volume->read_only)
        return -EROFS;
    for (int attempt = 0;; attempt++) {
        int result = pool_reserve(volume->pool, POOL_STREAM_NEW, length);
        if (result != -ENOSPC)
            return result;
        int recovered = recover(volume, attempt);
        /* Compaction in the background may have got there first. */
        if (recovered == -ENOSPC)
            return pool_reserve(volume->pool, POOL_STREAM_NEW, length);
        TRY(recovered);
    }
}

static int room_left(struct volume *volume)
{
    return meta_room(volume->meta, volume->dirty_count * INODE_BYTES);
}

/* Unlocks. Commits until there is more room than `lacking`, or the disks have no more to give. */
static int make_room(struct volume *volume, enum meta_room lacking)
{
    for (;;) {
        TRY(commit_admit(volume));
        /* New files are held to the grant, which the write-ahead log has room for. */
        if (lacking == META_ROOM_SPENT &&
            commit_pending_rows(volume) >= meta_rows_without_room(volume->meta))
            TRY(commit_all(volume, NULL));
        int room = room_left(volume);
        if (room < (int)lacking)
            return MIN(room, 0);
        if (meta_is_low_on_space(volume->meta))
            return -ENOSPC;
        TRY(commit_all(volume, NULL));
    }
}

static int admit(struct volume *volume, enum meta_room lacking)
{
    int recovered = 0;
    for (int attempt = 0;; attempt++) {
        int result = make_room(volume, lacking);
        if (result != -ENOSPC || recovered == -ENOSPC)
            return result;
        mutex_unlock(&volume->lock);
        recovered = recover(volume, attempt);
        mutex_lock(&volume->lock);
        if (recovered != -ENOSPC)
            TRY(recovered);
    }
}

int space_admit(struct volume *volume)
{
    return admit(volume, META_ROOM_LOW);
}

int space_admit_change(struct volume *volume)
{
    return admit(volume, META_ROOM_SPENT);
}

/* Deleting frees a page only once it is nearly empty, while each name adds a row to the change log.
 */
int space_admit_removal(struct volume *volume)
{
    int result = make_room(volume, META_ROOM_SPENT);
    if (result != -ENOSPC || volume->commits.stall.code)
        return result;
    if (volume->counters.logged_since)
        change_log_abandon(volume);
    return 0;
}

bool volume_is_full(struct volume *volume)
{
    LOCKED(&volume->lock);
    return meta_is_low_on_space(volume->meta) && room_left(volume) > META_ROOM_AMPLE;
}

uint64_t space_available(struct volume *volume)
{
    struct pool_space space;
    pool_space(volume->pool, &space);
    return space.free_bytes + space.dead_bytes;
}

int volume_statfs(struct volume *volume, struct statvfs *found)
{
    struct pool_space space;
    pool_space(volume->pool, &space);
    struct volume_usage usage;
    volume_usage(volume, &usage);
    uint64_t available = space.free_bytes + space.dead_bytes;
    uint64_t free_inodes = volume_is_full(volume) ? 0 : available / INODE_BYTES;
    *found = (struct statvfs){
        .f_bsize = PAGE_BYTES,
        .f_frsize = PAGE_BYTES,
        .f_blocks = available / PAGE_BYTES + howmany(space.live_bytes, PAGE_BYTES),
        .f_bfree = available / PAGE_BYTES,
        .f_bavail = available / PAGE_BYTES,
        .f_files = usage.inodes + free_inodes,
        .f_ffree = free_inodes,
        .f_favail = free_inodes,
        .f_flag = volume->read_only ? ST_RDONLY : 0,
        .f_namemax = VOLUME_NAME_MAX,
    };
    return 0;
}
