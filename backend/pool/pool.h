/*
 * A pool: labelled disks that hold segments.
 *
 * A segment is a run of bytes that only grows, and is then sealed. It is stored in one stripe: n
 * shard files on n disks, any k of which suffice. Two copies are k = 1, n = 2. The pool keeps its
 * whole map in memory; backend/meta stores it (pool_state.h).
 *
 * Every function is safe from any thread. Those marked "waits" do disk I/O, each step for at most
 * `disk.timeout`, so call them with no lock held. The rest only touch memory.
 */
#ifndef TIERFS_POOL_POOL_H
#define TIERFS_POOL_POOL_H

#include "backend/base/memory.h"
#include "backend/base/settings.h"
#include "backend/pool/disk/info.h"
#include "backend/pool/io/block.h"
#include "backend/pool/io/names.h"
#include "backend/pool/map/info.h"

struct pool;

struct pool_options {
    const char *const *paths; /* one member is enough for pool_open() */
    size_t path_count;
    struct settings *settings; /* borrowed until pool_close(); meta_open() fills it */
    bool read_only;            /* nothing is written to any disk */
};

/*
 * Waits. Checks the paths, then locks the disks and makes their folders. They get their labels
 * from the first commit; until then pool_close() leaves them as they were found.
 */
int pool_create(const struct pool_options *options, struct pool **pool, struct error *error);
/* Waits. Finds and locks the members; meta_open() comes next. -EBUSY if the pool is in use. */
int pool_open(const struct pool_options *options, struct pool **pool, struct error *error);
/* Waits. Commits nothing. Every disk is unlocked on return, unless it hangs. */
void pool_close(struct pool *pool);
DEFINE_AUTO(pool_close)
/* Waits. Undoes pool_create() and any commit since: for when setting up a new pool fails. */
void pool_destroy(struct pool *pool);

/* Waits. Reads the label at `path` without a lock. -ENOENT if there is none. */
int pool_identify(const char *path, uint8_t id[POOL_ID_BYTES], struct error *error);

/* Waits, but wakes no sleeping disk. Takes offline those that have vanished. */
void pool_check_presence(struct pool *pool);

const uint8_t *pool_id(const struct pool *pool);
struct settings *pool_settings(const struct pool *pool);
bool pool_read_only(const struct pool *pool);

/*
 * Calls `changed` when a disk comes or goes, a shard goes stale, or the map otherwise wants a
 * commit. It is called with pool locks held and perhaps the caller's own, so it may only set a
 * flag and signal under a lock that is never held across a call into the pool.
 */
void pool_watch(struct pool *pool, void (*changed)(void *context), void *context);
void pool_unwatch(struct pool *pool, void *context);

/*
 * Waits. Sets aside disk space for appending `length` bytes, and holds the caller back while the
 * disks are behind. Give the bytes back with pool_unreserve() once they are appended or dropped.
 * At most 512 reservations may be waiting for an append. -ENOSPC; -EIO with no disk to write to.
 */
int pool_reserve(struct pool *pool, enum pool_stream stream, size_t length);
void pool_unreserve(struct pool *pool, enum pool_stream stream, size_t length);

/*
 * Copies reserved bytes into a segment and returns how many, which is fewer than all at a
 * segment's end. They count as live and can be read at once; the next commit makes them durable.
 * Bytes that continue the last chunk usually get the address that follows it.
 */
size_t pool_append(struct pool *pool, enum pool_stream stream, const struct pool_chunk *chunk,
                   struct pool_address *address);

/* Ends the stream's open segments, so that they can be moved or freed. */
void pool_seal(struct pool *pool, enum pool_stream stream);

/*
 * Counts bytes that extents have begun or ceased to refer to. Call it under the lock that commits
 * take. A sealed segment with none left is deleted after the commit that records this.
 */
void pool_adjust_live(struct pool *pool, uint64_t segment, int64_t change);

/*
 * Waits. Reads and checks bytes, from whichever shards can give them, and rewrites bad blocks that
 * it meets. -EIO if they cannot be had. -ESTALE if the segment is gone: look the extent up again.
 */
int pool_read(struct pool *pool, struct pool_address address, void *data, size_t length);
/* The same, but it starts no readahead. */
int pool_read_alone(struct pool *pool, struct pool_address address, void *data, size_t length);

/*
 * Waits. Reads committed bytes from every shard that is available, from the disks, and heals them.
 * -EIO if a bad block is left.
 */
int pool_verify(struct pool *pool, struct pool_address address, size_t length);

/*
 * Holds for views. A segment that loses its last live byte while the number is `running` is kept
 * until `published` reaches that number, unless it was also begun then. UINT64_MAX keeps none.
 */
void pool_set_holds(struct pool *pool, uint64_t running, uint64_t published);
/* Lets the next commit delete all that is held now. False if nothing is. */
bool pool_drop_holds(struct pool *pool);

/* In bytes of file data, stored with the redundancy that new data gets. */
struct pool_space {
    uint64_t free_bytes; /* can be written now */
    uint64_t live_bytes; /* shared bytes count once for each extent, up to the segment's length */
    uint64_t dead_bytes; /* compaction or a commit can free them; held bytes included */
    uint64_t held_bytes;
};

/* Waits, though not for a disk to spin up. */
void pool_space(struct pool *pool, struct pool_space *space);
/* Whether a disk takes no new data because its filesystem, as last seen, is out of inodes. */
bool pool_lacks_inodes(struct pool *pool, uint32_t disk);

/*
 * Waits. The path of tierd's folder, which is made if need be; or NULL. It lies beside a mirror of
 * the metadata, so that disks with only data can sleep, and moves if that disk runs out of room.
 */
char *pool_workspace(struct pool *pool);
/* How often a disk that pool_workspace() had named has failed, hung or turned read-only. */
uint64_t pool_workspaces_lost(struct pool *pool);
/* Starts a small write to those disks, so that one that hangs is found out. */
void pool_touch_workspace(struct pool *pool);

#endif
