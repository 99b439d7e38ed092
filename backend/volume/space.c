/*
 * Admitting an operation only once there is room for it, since nothing can be rolled back.
 *
 * Data needs a reservation in the pool, and rows need pages that the last commit set aside. When
 * either is lacking, these are tried in turn, the cheapest first: finish deleting orphans and
 * commit; let go of the segments that views hold; have upkeep compact, for as long as that frees
 * anything; shrink the database. Only then is the answer ENOSPC.
 */
#include "backend/volume/space.h"

#include "backend/volume/change_log.h"
#include "backend/volume/committer.h"
#include "backend/volume/orphan.h"

/* Other writers may take what was freed, so the tries are many, but they end. */
#define ATTEMPTS_MAX 256

bool space_delete_orphans(struct volume *volume)
{
    ASSERT_LOCKED(&volume->lock);
    /* What a failure leaves is found again by the next call, or by the next mount. */
    return volume->orphans_waiting && space_admit_removal(volume) == 0 &&
           orphan_step(volume) == 0 && volume->orphans_waiting;
}

int volume_settle(struct volume *volume, bool drop_holds, struct error *error)
{
    LOCKED(&volume->lock);
    while (space_delete_orphans(volume))
        transaction_yield(volume);
    if (drop_holds && !volume->read_only)
        (void)pool_drop_holds(volume->pool);
    return committer_commit(volume, error);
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
    if (!hooks.reclaim || !hooks.reclaim(hooks.reclaim_context))
        return -ENOSPC;
    TRY(volume_settle(volume, true, NULL));
    volume->reclaims++;
    return 0;
}

int space_shrink_metadata(struct volume *volume, bool urgent)
{
    ASSERT_LOCKED(&volume->lock);
    committer_wait_turn(volume);
    if (transaction_allowed(volume) < 0 || volume->committer.state != COMMIT_DONE)
        return -ENOSPC;
    bool shrunk;
    TRY(meta_shrink(volume->meta, urgent, &shrunk));
    return shrunk ? committer_commit(volume, NULL) : -ENOSPC;
}

static int shrink_metadata_now(struct volume *volume)
{
    LOCKED(&volume->lock);
    return space_shrink_metadata(volume, true);
}

/* Without the lock. Tries the cheapest remedy first; 0 means try again. */
static int recover(struct volume *volume, int attempt)
{
    ASSERT_UNLOCKED(&volume->lock);
    if (attempt < 2)
        return volume_settle(volume, attempt == 1, NULL); /* invariant 6 */
    if (attempt >= ATTEMPTS_MAX)
        return -ENOSPC;
    int result = compact(volume);
    return result == -ENOSPC ? shrink_metadata_now(volume) : result;
}

int space_reserve(struct volume *volume, size_t length)
{
    ASSERT_UNLOCKED(&volume->lock);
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

static int room_left(struct volume *volume, enum meta_room *room)
{
    return meta_room(volume->meta, volume->dirty_count * SPACE_INODE_BYTES, room);
}

/* Unlocks. Commits until there is more room than `lacking`, or the disks have no more to give. */
static int make_room(struct volume *volume, enum meta_room lacking)
{
    ASSERT_LOCKED(&volume->lock);
    for (;;) {
        TRY(committer_admit(volume));
        /* New files are limited by the grant, which the write-ahead log has room for. */
        if (lacking == META_ROOM_SPENT &&
            transaction_rows(volume) >= meta_rows_without_room(volume->meta))
            TRY(committer_commit(volume, NULL));
        enum meta_room room;
        TRY(room_left(volume, &room));
        if (room < lacking)
            return 0;
        if (meta_is_low_on_space(volume->meta))
            return -ENOSPC;
        TRY(committer_commit(volume, NULL));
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
    ASSERT_LOCKED(&volume->lock);
    return admit(volume, META_ROOM_LOW);
}

int space_admit_change(struct volume *volume)
{
    ASSERT_LOCKED(&volume->lock);
    return admit(volume, META_ROOM_SPENT);
}

/* Deleting frees a page only once it is nearly empty, but each name adds to the change log. */
int space_admit_removal(struct volume *volume)
{
    ASSERT_LOCKED(&volume->lock);
    int result = make_room(volume, META_ROOM_SPENT);
    if (result != -ENOSPC || volume->committer.state != COMMIT_DONE)
        return result;
    if (volume->counters.logged_since)
        change_log_abandon(volume);
    return 0;
}

bool volume_is_full(struct volume *volume)
{
    LOCKED(&volume->lock);
    enum meta_room room;
    return meta_is_low_on_space(volume->meta) && room_left(volume, &room) == 0 &&
           room != META_ROOM_AMPLE;
}

uint64_t space_available(struct volume *volume)
{
    ASSERT_UNLOCKED(&volume->lock);
    struct pool_space space;
    pool_space(volume->pool, &space);
    return space.free_bytes + space.dead_bytes;
}
