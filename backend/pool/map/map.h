/*
 * The map: which segments there are, the stripe that each lies in, and each stripe's shard files.
 *
 *     segment -> stripe -> n shards -> a file on a disk
 *
 * It is all in memory, under the pool's lock. Every change notes its id as dirty, and the next
 * commit stores it. No change is durable before that.
 *
 * References decide when a file goes. The map has one to each stripe, a reader or a move takes
 * another while it drops the lock, and a stripe has one to each shard. A stripe that leaves the map
 * is retired: it keeps its reference until the commit that records this is durable. So no file is
 * deleted while a crash could bring back a database that names it (invariant 1), or under a read.
 */
#ifndef TIERFS_POOL_MAP_MAP_H
#define TIERFS_POOL_MAP_MAP_H

#include <sys/queue.h>

#include "backend/pool/disk/disks.h"
#include "backend/pool/map/info.h"

/* A file on a disk. It is deleted when the last reference goes. */
struct shard {
    struct disk *disk; /* NULL if it has none */
    uint64_t file;
    uint64_t serial; /* unique in this process */
    uint64_t blocks;
    uint64_t allocated_blocks;
    uint64_t written; /* the commit that last wrote to it; see history/vouch.h */
    unsigned references;
    bool stale;      /* known to be absent or incomplete */
    bool unverified; /* its disk's label does not vouch for it */
    bool building;   /* its file may not exist yet */
    struct drive_io *unlink;
    TAILQ_ENTRY(shard) link;
};

/* Its shape and shards never change: a move makes a new one with the same id. */
struct stripe {
    uint64_t id;
    enum stripe_layout layout;
    uint32_t k;
    uint32_t n;
    unsigned references;
    bool busy;                 /* being moved or encoded */
    struct segment **segments; /* k slots */
    struct shard *shards[];
};

/* What a commit has to do about the copies of a segment's new bytes (sync.c). */
enum segment_repair {
    REPAIR_NOT_NEEDED,
    REPAIR_DUE,    /* one was lost, and must be made again before the commit returns */
    REPAIR_WAIVED, /* there is only one, because no other disk could take the bytes */
};

/* What a segment has until it is settled, that is, sealed and durable. It is kept by write/. */
struct unsettled {
    uint64_t capacity_blocks;
    uint64_t prepared_length;
    uint64_t durable_length;
    bool seal_due; /* it is unfit for appends, and is sealed once the stream has other room */
    enum segment_repair repair;
    TAILQ_HEAD(batch_list, batch) batches;
    struct pool_chunk last_chunk;
    uint64_t last_header; /* its position, or 0 */
    TAILQ_ENTRY(segment) in_stream;
    TAILQ_ENTRY(segment) in_writer;
};

struct segment {
    uint64_t id;
    struct stripe *stripe;
    struct unsettled *unsettled; /* NULL once settled */
    uint64_t length;
    uint64_t live_bytes;
    uint64_t born; /* view numbers; see segment_held() */
    uint64_t died;
    uint64_t last_read_end;
    uint32_t run_bytes; /* read in sequence up to there */
    uint8_t slot;
    uint8_t stream;
    bool sealed;
};

struct stripe_list {
    struct stripe **stripes;
    size_t count;
};

struct pool_map {
    struct mutex *lock; /* the pool's */
    struct disk_set *disks;

    struct map segments;
    struct map stripes;
    size_t stripes_by_parity[STRIPE_SHARDS_MAX];
    uint64_t live_bytes;
    uint64_t stored_bytes;
    uint64_t last_id;
    uint64_t last_serial;

    struct map dirty_segments; /* ids, whether or not they still exist */
    struct map dirty_stripes;
    enum commit_kind commit_needed; /* major once it has a change that a user would miss */

    struct map empty_segments; /* those with no live byte */
    bool empties_changed;
    uint64_t running_view;
    uint64_t published_view;

    struct stripe_list retired; /* since the last commit was prepared */
    struct stripe_list freeing; /* once that commit is durable */
    TAILQ_HEAD(, shard) deleting;
    bool closing;
};

/* Called without the lock. */
void pool_map_init(struct pool_map *map, struct disk_set *disks);
/* Drops the lock. Frees the whole map, and deletes no file that it names. */
void pool_map_free(struct pool_map *map);

/* For a segment, a stripe or a shard file. */
uint64_t pool_map_new_id(struct pool_map *map);

static inline void pool_map_dirty_segment(struct pool_map *map, uint64_t id)
{
    map_put(&map->dirty_segments, id, map);
}

static inline void pool_map_dirty_stripe(struct pool_map *map, uint64_t id)
{
    map_put(&map->dirty_stripes, id, map);
}

#endif
