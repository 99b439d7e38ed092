/* The pool's structures, shared by the files of this folder. All are under `pool->lock`. */
#ifndef TIERFS_POOL_INTERNAL_H
#define TIERFS_POOL_INTERNAL_H

#include <sys/queue.h>

#include "backend/base/map.h"
#include "backend/pool/io/block.h"
#include "backend/pool/pool_state.h"

/* The rows of a shard that are written, checked or moved at a time. */
#define STEP_ROWS 256

/* Lives until the pool closes, even once forgotten. */
struct disk {
    struct disk_info info;
    uint64_t serial;
    uint64_t folder_inode;
    struct drive *drive;        /* NULL while offline; use disk_drive() */
    struct drive *failed_drive; /* the last one; it has the disk's lock until its calls return */
    struct drive *hung_visit;   /* the last look at its path, if that did not return */
    struct map shards;          /* by file number: every file that is wanted or being deleted */
    bool member;                /* the database knows it */
    enum {
        DISK_STAYS,
        DISK_ADDED, /* it gets no mirror until the database and the labels name it */
        DISK_ADDED_IN_CUT,
        DISK_FORGOTTEN,
        DISK_FORGOTTEN_IN_CUT
    } fate;
    bool abandoned; /* forgotten with shards on it, so its folder stays */
    bool has_workspace;
    bool had_mirror; /* at some time since the last commit */
    bool dirty;

    struct epoch label_epoch;
    uint64_t label_commit;
    bool doubted; /* so its label stays at `proven_commit`; see proof.h */
    uint64_t proven_commit;
    bool label_due;
    bool witness_due;
    bool sweep_put_off;

    uint64_t filesystem_free_bytes;
    uint64_t filesystem_free_inodes; /* UINT64_MAX if it sets no limit */
    uint64_t used_when_measured;
    size_t shards_when_measured;
    uint64_t metadata_when_measured;
    uint64_t unsettled_bytes; /* taken or freed since the filesystem's figures were last exact */
    size_t nearness;          /* leading parts of its location that it shares with this host */
    /* These three are on the monotonic clock. */
    int64_t went_ns; /* info.missing_since_ns */
    int64_t came_ns;
    int64_t retry_ns;
    unsigned faults;
};

/* A file on a disk. It is deleted when the last reference goes. */
struct shard {
    struct disk *disk; /* NULL if it has none */
    uint64_t file;
    uint64_t serial; /* unique in this process */
    uint64_t blocks;
    uint64_t allocated_blocks;
    uint64_t written; /* see proof.h */
    unsigned references;
    bool stale;
    bool unverified;
    bool building;
    struct job *unlink;
    TAILQ_ENTRY(shard) link;
};

/* Its shape and shards never change: a move makes a new one with the same id. */
struct stripe {
    uint64_t id;
    enum stripe_layout layout;
    uint32_t k;
    uint32_t n;
    unsigned references;
    bool busy;
    struct segment **segments; /* k slots */
    struct shard *shards[];
};

/* Rows of a segment that are being filled, or are on their way to the disks. */
struct batch {
    struct segment *segment;
    struct io_buffer *buffer;
    uint64_t first_row;
    size_t rows;
    size_t submitted_rows;
    unsigned flights;
    TAILQ_ENTRY(batch) link;
};

/* What a segment needs until it is settled. */
struct intake {
    uint64_t capacity_rows;
    uint64_t cut_length;
    uint64_t durable_length;
    bool unfit;    /* to be sealed as soon as the stream has other room */
    bool degraded; /* it has one copy for want of disks */
    bool hurt;     /* it lost a shard that must be replaced before a commit returns */
    TAILQ_HEAD(batch_list, batch) batches;
    struct pool_chunk last_chunk;
    uint64_t last_header; /* its position, or 0 */
    TAILQ_ENTRY(segment) in_stream;
    TAILQ_ENTRY(segment) in_pool;
};

struct segment {
    uint64_t id;
    struct stripe *stripe;
    struct intake *intake; /* NULL once settled */
    uint64_t length;
    uint64_t live_bytes;
    uint64_t born; /* view numbers */
    uint64_t died;
    uint64_t last_read_end;
    uint32_t run_bytes; /* read in sequence up to there */
    uint8_t slot;
    uint8_t stream;
    bool sealed;
};

TAILQ_HEAD(segment_list, segment);

struct stream {
    struct segment_list segments; /* open; the first takes appends */
    uint64_t reserved_bytes;
    uint64_t topology; /* when its segments were last found fit */
    bool filling;
};

struct stripe_list {
    struct stripe **stripes;
    size_t count;
};

struct watcher {
    void (*changed)(void *context);
    void *context;
};

struct pool {
    uint8_t id[POOL_ID_BYTES];
    struct settings *settings;
    bool read_only;
    bool fresh; /* made by pool_create(), and not yet labelled */
    bool loaded;
    bool closing;
    bool copy; /* of a pool whose disks are still at the paths on record */
    _Atomic uint64_t topology;
    struct buffer_pool *stock;
    struct readahead *readahead;

    struct mutex watch_lock; /* taken last of all */
    struct watcher watchers[8];
    struct mutex label_lock; /* taken first; held while disks join and labels are written */

    struct mutex lock;
    pthread_cond_t changed;
    int64_t timeout_ns;
    struct disk **disks;
    size_t disk_count;
    struct pool_counters counters;
    struct pool_counters stored_counters;
    int64_t measured_ns;
    uint64_t workspaces_lost;
    uint64_t metadata_bytes; /* what the database may grow to */

    struct copyset_table copysets[STRIPE_SHARDS_MAX + 1]; /* by width */
    bool copysets_dirty;
    size_t scatter_width;

    struct map segments;
    struct map stripes;
    size_t stripes_by_parity[STRIPE_SHARDS_MAX];
    struct map dirty_segments; /* ids, whether or not they still exist */
    struct map dirty_stripes;
    struct map empty_segments; /* those with no live byte */
    struct map short_segments; /* ids for pool_short_segments(), which drops the outdated */
    bool empties_changed;
    uint64_t live_bytes;
    uint64_t stored_bytes;
    uint64_t last_serial;
    TAILQ_HEAD(, shard) dying;

    struct stream streams[POOL_STREAM_COUNT];
    struct segment_list unsettled;
    TAILQ_HEAD(, flight) flights;
    uint64_t flight_bytes;
    uint64_t kept_bytes; /* of batches that have been written but not synced */
    uint64_t last_flight;

    uint64_t running_view;
    uint64_t published_view;

    struct stripe_list retired; /* since the last cut */
    struct stripe_list freeing; /* once the last cut is committed */
    uint64_t cut_flight;
    bool heavy;     /* the map has changed in a way that must not be lost */
    bool cut_heavy; /* such a change is in the cut */
    bool cut_last;
    bool epoch_due;

    struct epoch_record *history;
    size_t history_count;
    struct epoch stamped_epoch; /* the last one known to be durable */
    uint64_t stamped_commit;
    uint64_t highest_epoch;
    uint64_t opened_epoch;
    uint64_t opened_commit;
    uint64_t last_commit;
    pool_mirror_reader *read_mirror;
};

/* The disk's drive if it works, else NULL. It stays valid only under the lock, unless held. */
static inline struct drive *disk_drive(const struct disk *disk)
{
    return disk && disk->drive && !drive_failure(disk->drive) ? disk->drive : NULL;
}

/* Leaves the lock for the length of one statement. */
#define UNLOCKED(pool, ...)                                                                        \
    do {                                                                                           \
        mutex_unlock(&(pool)->lock);                                                               \
        __VA_ARGS__;                                                                               \
        mutex_lock(&(pool)->lock);                                                                 \
    } while (0)

#endif
