/*
 * fsync: a commit, and then the question whether it kept invariant 1.
 *
 * A commit that loses a copy, and finds no room for another, still goes on: stopping would leave
 * the pool unable even to delete. The pool lists such segments until repair has copied them. So
 * fsync gives ENOSPC for the files with bytes in one, for every directory, and for everything while
 * the metadata has one mirror for want of room.
 */
#include "backend/volume/committer.h"
#include "backend/volume/node.h"

int volume_sync(struct volume *volume)
{
    volume_count_activity(volume);
    LOCKED(&volume->lock);
    return committer_sync(volume);
}

/* -ENOSPC if the metadata, or bytes of the inode, have one copy. The inode 0 stands for all. */
static int check_copies(struct volume *volume, uint64_t inode)
{
    if (meta_short_of_room(volume->meta))
        return -ENOSPC;
    size_t count;
    AUTO(free) uint64_t *segments = pool_short_segments(volume->pool, &count);
    for (size_t i = 0; i < count; i++) {
        AUTO(free) struct extent *extents = NULL;
        size_t extent_count;
        TRY(volume_segment_extents(volume, segments[i], &extents, &extent_count));
        for (size_t j = 0; j < extent_count; j++) {
            struct inode row;
            LOCKED(&volume->lock);
            if (extents[j].inode == inode ||
                (inode == 0 && node_peek(volume, extents[j].inode, &row) == 0 && row.links))
                return -ENOSPC;
        }
    }
    return 0;
}

int volume_sync_file(struct volume *volume, uint64_t inode)
{
    /* A commit tries again for the second mirror, even if nothing has changed. */
    TRY(meta_short_of_room(volume->meta) ? volume_commit(volume, NULL) : volume_sync(volume));
    struct stat found;
    TRY(volume_stat(volume, inode, &found));
    return check_copies(volume, S_ISDIR(found.st_mode) ? 0 : inode);
}

int volume_sync_all(struct volume *volume, struct error *error)
{
    TRY(volume_commit(volume, error));
    int result = check_copies(volume, 0);
    if (result == -ENOSPC)
        return error_set(error, result,
                         "some of what was written is on one disk only, because no other has room: "
                         "add a disk or delete files, then run tierfs upkeep");
    return result < 0 ? error_system(error, result, "cannot count the copies") : 0;
}
