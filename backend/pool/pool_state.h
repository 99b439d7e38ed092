/* What backend/meta needs of a pool, to load its map, store it, and keep mirrors on its disks. */
#ifndef TIERFS_POOL_POOL_STATE_H
#define TIERFS_POOL_POOL_STATE_H

#include "backend/pool/history/epoch.h"
#include "backend/pool/io/drive.h"
#include "backend/pool/members.h"
#include "backend/pool/stripes.h"

/* Loading, in this order, before any other use. -EBADMSG for a record that makes no sense. */

void pool_load_epoch(struct pool *pool, struct epoch_record record);
int pool_load_disk(struct pool *pool, const struct disk_info *info, uint64_t serial);
int pool_load_copyset(struct pool *pool, const uint32_t *members, size_t width);
int pool_load_stripe(struct pool *pool, const struct stripe_info *info);
int pool_load_segment(struct pool *pool, const struct segment_info *info);

/* Waits. Describes as a stripe of copies the files of that number with at least so many blocks. */
int pool_find_copies(struct pool *pool, uint64_t file, uint64_t blocks, struct stripe_info *info);

/* Waits. The segment whose header starts the shard, or 0 if that cannot be read. */
uint64_t pool_identify_segment(struct pool *pool, const struct shard_info *shard);

struct pool_counters {
    uint64_t last_file;
    uint32_t last_disk;
};

/* Waits. A commit of `epoch` that the drive's mirror shows to have been acknowledged, or 0. */
typedef uint64_t pool_mirror_reader(struct pool *pool, struct drive *drive, struct epoch epoch);

struct pool_opening {
    struct pool_counters counters;
    uint64_t commit; /* at which the history that was loaded ends */
    bool overrule;   /* what a disk holds from another history is set aside, not refused */
    bool incomplete; /* the map may have lost stripes, so files that it lacks are set aside */
    pool_mirror_reader *read_mirror;
};

/* Waits. Checks every disk against the history just loaded (invariant 10). */
int pool_loaded(struct pool *pool, const struct pool_opening *opening, struct error *error);

/* The pool's steps of a commit, for the state machine in meta/commit.c and nobody else. */

struct pool_sink {
    int (*epoch)(void *context, struct epoch_record record);
    int (*counters)(void *context, struct pool_counters counters);
    int (*disk)(void *context, const struct disk_info *info, uint64_t serial);
    int (*disk_gone)(void *context, uint32_t id);
    int (*copysets)(void *context, const struct copyset_table *table);
    int (*stripe)(void *context, const struct stripe_info *info);
    int (*stripe_gone)(void *context, uint64_t id);
    int (*segment)(void *context, const struct segment_info *info);
    int (*segment_gone)(void *context, uint64_t id);
    void *context;
};

/* Tells `sink` the epochs, and makes the next pool_prepare() tell all the rest of the map. */
int pool_restate(struct pool *pool, const struct pool_sink *sink);

/* What decides the number of a commit, and its rank among others. */
struct commit_rank {
    struct epoch epoch;
    enum commit_kind kind; /* major or minor */
};

/*
 * Starts writing all that was appended, and tells `sink` how the map has changed. The pool's own
 * changes may make the commit major. The first major one with a given set of disks begins an epoch.
 */
int pool_prepare(struct pool *pool, enum commit_kind kind, const struct pool_sink *sink,
                 struct commit_rank *rank);

enum pool_sync_outcome {
    POOL_SYNC_DONE,
    POOL_SYNC_LEFT_EMPTY, /* done, and there is an empty segment for the next commit to delete */
    POOL_SYNC_COPY_LOST,  /* the prepared map is out of date, and must not be acknowledged */
};

/*
 * Waits. Makes the prepared data durable. -ENXIO if it must be called again once a disk is back;
 * -EIO if no disk has the data.
 */
int pool_sync(struct pool *pool, enum pool_sync_outcome *outcome, struct error *error);

enum pool_finish_outcome {
    POOL_FINISH_DONE,
    POOL_FINISH_DISKS_CHANGED, /* one has joined or left, so nothing is deleted before next round */
};

/* Waits. `commit` is durable: writes the labels that are due, and deletes what it freed. */
int pool_finish(struct pool *pool, uint64_t commit, enum commit_kind kind,
                enum pool_finish_outcome *outcome, struct error *error);

/* A disk that is online, as a place for a mirror. */
struct pool_home {
    struct drive *drive;
    struct disk_traits traits;
    struct epoch epoch; /* on its label when the pool was opened */
    uint64_t capacity_bytes;
};

struct pool_homes {
    struct pool_home *homes;
    size_t count;
    uint32_t parity; /* the most failures that any stripe survives */
};

void pool_homes(struct pool *pool, struct pool_homes *homes);
void pool_homes_free(struct pool_homes *homes);
#define AUTO_HOMES __attribute__((cleanup(pool_homes_free)))

/* For large transfers. It lasts as long as the pool. */
struct buffer_pool *pool_buffers(const struct pool *pool);

/* Rises whenever what pool_homes() gives may have changed. */
uint64_t pool_topology(const struct pool *pool);
bool pool_drive_is_at(struct pool *pool, const struct drive *drive, const char *path);
void pool_note_mirror(struct pool *pool, const struct drive *drive, bool holds_metadata);
void pool_note_bad_blocks(struct pool *pool, const struct drive *drive, uint64_t count);
/*
 * Waits. The largest database that a disk, whose image has `image_bytes` already, could hold and
 * still have the room that is kept for compaction and for backing that database up.
 */
uint64_t pool_metadata_limit(struct pool *pool, const struct drive *drive, uint64_t image_bytes);
/* From now on data leaves room for backing up a database of this size. */
void pool_note_metadata_size(struct pool *pool, uint64_t bytes);
/* Call once a setting has changed. The next write goes by it. */
void pool_note_settings(struct pool *pool);
/* Tells the watchers. */
void pool_notify(struct pool *pool);

#endif
