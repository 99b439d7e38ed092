/*
 * The volume: files and directories, kept in a pool and its database.
 *
 *     files.h     POSIX operations            view.h     what changed, for the backup
 *     maintain.h  for upkeep and tiering      import.h   filling a new volume from a backup
 *
 * The volume owns "the lock" of meta.h and makes every commit. Each function is safe from any
 * thread and takes the lock itself. A change gives -EROFS on a read-only pool, -ENOSPC while the
 * last commit waits for room, -EIO while it waits for a disk, and -EIO for good once one has
 * failed. No change is durable before a commit: the next fsync's, or one that follows within five
 * seconds.
 */
#ifndef TIERFS_VOLUME_VOLUME_H
#define TIERFS_VOLUME_VOLUME_H

#include "backend/meta/commit.h"

#define VOLUME_ROOT 1

struct volume;

/*
 * Borrows `pool` and `meta` until volume_close(). A new database gets a root directory that belongs
 * to this process's user. Unless the pool is read-only, it commits once, starts the commit thread,
 * and begins to delete the files that were unlinked but open at the last stop.
 */
int volume_open(struct pool *pool, struct meta *meta, struct volume **volume, struct error *error);

/* Makes the last commit and frees the volume, even on failure. No other call may be running. */
int volume_close(struct volume *volume, struct error *error);

struct pool *volume_pool(const struct volume *volume);
struct meta *volume_meta(const struct volume *volume);

/* On return every earlier change is durable, the pool's map included (invariant 1). */
int volume_commit(struct volume *volume, struct error *error);
/* The same, but -ENOSPC if any file or the metadata got only one copy for want of room. */
int volume_sync_all(struct volume *volume, struct error *error);

/*
 * The state in which the last commit ended, or COMMIT_FAILED if no other can be made. Nothing can
 * be changed unless that is COMMIT_DONE, and `why` then says so.
 */
enum commit_state volume_commit_state(struct volume *volume, struct error *why);
/* Whether files and data are refused because the metadata cannot grow. Deleting still works. */
bool volume_is_full(struct volume *volume);

enum volume_access {
    VOLUME_READS,
    VOLUME_COUNTS,  /* changes only counters and cursors: COMMIT_MINOR */
    VOLUME_CHANGES, /* changes something that a user would miss, in SQL or in the pool's map */
};

/*
 * Runs `work` under the lock and returns its result. It must be brief, and must not call the volume
 * or use its tables, which lag behind a cache. Changes join the running transaction.
 */
int volume_with_sql(struct volume *volume, enum volume_access access,
                    int (*work)(void *context, struct sql *sql), void *context);

/* values_get(), values_put() and meta_set_setting() under the lock. None of them commits. */
int volume_get_value(struct volume *volume, const char *name, struct buffer *value);
int volume_put_value(struct volume *volume, enum volume_access access, const char *name,
                     const void *data, size_t length);
int volume_set_setting(struct volume *volume, const char *name, const char *value,
                       struct error *error);

struct volume_usage {
    uint64_t inodes;
    uint64_t file_bytes; /* without holes; shared bytes count for each file */
};

void volume_usage(struct volume *volume, struct volume_usage *usage);

#endif
