/* The disks of a pool. The rules of pool.h hold here too. Changes last from the next commit. */
#ifndef TIERFS_POOL_MEMBERS_H
#define TIERFS_POOL_MEMBERS_H

#include "backend/model/live/copyset.h"
#include "backend/pool/disk/info.h"
#include "backend/pool/pool.h"

/* In order of id. The caller frees the array. pool_space() refreshes the free space. */
struct disk_info *pool_disks(struct pool *pool, size_t *count);

/* Waits. Checks the path as pool_create() does. It gets a mirror once a commit names it. */
int pool_add_disk(struct pool *pool, const char *path, uint32_t *id, struct error *error);
/* Copysets follow: they leave a disk that is not active, and are redrawn for a new location. */
int pool_set_traits(struct pool *pool, uint32_t id, const struct disk_traits *traits,
                    struct error *error);
/*
 * Drops a disk that is not active; after the next commit its folder is removed if it is online.
 * -EBUSY while it has the only mirror, or a stripe names it. With `abandon`, such shards are left
 * without a disk instead.
 */
int pool_forget_disk(struct pool *pool, uint32_t id, bool abandon, struct error *error);

/*
 * Waits, but wakes no sleeping member. Takes offline the disks that have vanished or hang, and
 * brings back those that have returned, at any missing member's path or at `extra_path` (or NULL).
 * A disk that keeps failing is tried less and less often, unless `insist`.
 */
void pool_probe(struct pool *pool, const char *extra_path, bool insist);

/* Waits. Rewrites the labels that are damaged or out of date; returns how many. */
int pool_check_labels(struct pool *pool);

/*
 * Waits. Makes stale the shards whose files a disk lacks. Counts the files that no stripe names,
 * and with `remove` deletes them.
 */
int pool_sweep(struct pool *pool, uint32_t id, bool remove, uint64_t *found, struct error *error);

/* A state of the pool, as far as a user can tell states apart. */
struct pool_position {
    uint64_t epoch;
    uint64_t token;
    uint64_t commit;
};

/* As of the last durable commit. */
struct pool_position pool_position(struct pool *pool);
/* Whether the pool is, or once was, in that state. */
bool pool_descends_from(struct pool *pool, struct pool_position position);

/* A copy of the copysets of one width. The caller frees it. */
struct copyset_table pool_copysets(struct pool *pool, size_t width);

#endif
