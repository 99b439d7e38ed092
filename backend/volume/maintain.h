/* The volume as upkeep and tiering see it. The rules of volume.h hold here too. */
#ifndef TIERFS_VOLUME_MAINTAIN_H
#define TIERFS_VOLUME_MAINTAIN_H

#include "backend/meta/tables/extent_table.h"
#include "backend/pool/stripes.h"
#include "backend/volume/view_record.h"
#include "backend/volume/volume.h"

/*
 * Hooks run with no lock held, on any thread. Setting one to NULL does not wait for running calls,
 * so stop whatever uses the volume before freeing a hook's context.
 */

/*
 * Called, by one thread at a time, when a write finds no space. Returns whether it emptied
 * something; the volume then commits, retries, and may call again.
 */
typedef bool volume_reclaimer(void *context);
void volume_on_reclaim(struct volume *volume, volume_reclaimer *reclaim, void *context);

/*
 * Gets exactly these bytes, at most 1 MiB, from a generation of `view` or later. -ENOENT if the
 * backup has answered, and cannot give them.
 */
typedef int volume_fetcher(void *context, uint64_t inode, uint64_t offset, void *data,
                           size_t length, uint64_t view);
void volume_on_fetch(struct volume *volume, volume_fetcher *fetch, void *context);

enum volume_use {
    VOLUME_USE_VISIT,
    VOLUME_USE_READ,
    VOLUME_USE_WRITE,
};

/* Told of each use of a file through files.h. Backups, moves and imports are not uses. */
typedef void volume_observer(void *context, uint64_t inode, enum volume_use use);
void volume_on_use(struct volume *volume, volume_observer *observe, void *context);

/* Sets `class` and `write_intensive` of a regular file in a view. `snapshot` is the view's. */
typedef void volume_classifier(void *context, struct sql *snapshot, uint64_t inode,
                               struct view_attributes *attributes);
void volume_on_classify(struct volume *volume, volume_classifier *classify, void *context);

/* Rises with each operation through files.h. Takes no lock. */
uint64_t volume_activity(struct volume *volume);

/* Commits, and gives a meta_snapshot() in which the file tables are up to date. */
int volume_snapshot(struct volume *volume, struct sql **snapshot, struct error *error);
void volume_snapshot_close(struct volume *volume, struct sql *snapshot);

/*
 * Finishes deleting unlinked files, with `drop_holds` lets go of the segments that views hold, and
 * commits, so that the live counts are current and empty segments are deleted.
 */
int volume_settle(struct volume *volume, bool drop_holds, struct error *error);

/* The extents in a segment, by position. The caller frees the array. */
int volume_segment_extents(struct volume *volume, uint64_t segment, struct extent **extents,
                           size_t *count);
/* The bytes of a segment that extents refer to, shared ones counting once, and in how many runs. */
int volume_segment_live(struct volume *volume, uint64_t segment, uint64_t *bytes, size_t *runs);

/* Added to, so start it as {0}. */
struct volume_moved {
    bool offline; /* in: never ask the backup, as a write may wait for this move (invariant 6) */
    uint64_t moved_bytes;
    uint64_t fetched_bytes; /* the part of them that came from the backup */
    uint64_t lost_bytes;    /* could not be had; they stay where they are, recorded as damage */
};

/*
 * Copies the live bytes of sealed segments into `stream`, in file order, reads the copy back, and
 * only then points the extents at it (invariant 9). Sharing is kept, neighbours are merged, and no
 * view sees a change. Files may be written meanwhile. The emptied segments go at the next commit,
 * unless a view holds them. After -ENOSPC or a cancelled `throttle` (which may be NULL), a part may
 * have moved. Lost bytes are not an error. Memory follows the number of extents: pass a few
 * segments.
 */
int volume_move_segments(struct volume *volume, const uint64_t *segments, size_t count,
                         enum pool_stream stream, const struct throttle_hook *throttle,
                         struct volume_moved *moved, struct error *error);

struct volume_range {
    uint64_t inode;
    uint64_t start;
    uint64_t end; /* may be past the file's */
};

/* The same for ranges of files, which do not overlap. Clones follow; deleted files are skipped. */
int volume_move_ranges(struct volume *volume, const struct volume_range *ranges, size_t count,
                       enum pool_stream stream, const struct throttle_hook *throttle,
                       struct volume_moved *moved, struct error *error);

/* Appends up to `limit` paths of an inode, from the root ("/a/b"), each ending in a NUL. */
int volume_paths(struct volume *volume, uint64_t inode, size_t limit, struct buffer *paths);

/* The files in which a read or a move met bytes that cannot be had: the first `limit` of them. */
struct volume_damage {
    uint64_t *inodes; /* the caller frees it */
    size_t count;
    uint64_t total;
};

/* Does no data I/O. Bytes that have since been overwritten, deleted or moved do not count. */
int volume_damage(struct volume *volume, size_t limit, struct volume_damage *damage);
/* Reads the recorded places again, and forgets those that can be had now: when a disk returns. */
int volume_recheck_damage(struct volume *volume);

struct volume_share {
    uint64_t segment;
    uint64_t bytes;
};

struct volume_where {
    struct volume_share *shares; /* by segment; the caller frees it */
    size_t share_count;
    uint64_t size;
    uint64_t extents;
    uint64_t unpublished_bytes; /* written since the published view */
    bool backed_up;             /* the published view has the inode just as it is */
};

int volume_where(struct volume *volume, uint64_t inode, struct volume_where *where);

/* Told of each fault that volume_check() finds, in one line. */
typedef void volume_complainer(void *context, const char *problem);

/*
 * Checks the database's structure, the file tables against each other, and the extents against the
 * pool's segments and live counts, all on one snapshot. Changes nothing. Problems are not errors.
 * -ECANCELED if `progress` says stop.
 */
int volume_check(struct volume *volume, const struct progress *progress,
                 volume_complainer *complain, void *context, uint64_t *problems,
                 struct error *error);

#endif
