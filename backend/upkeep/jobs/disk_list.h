/* Inside backend/upkeep: looking over the disks and the stripes. Nothing here does I/O. */
#ifndef TIERFS_UPKEEP_JOBS_DISK_LIST_H
#define TIERFS_UPKEEP_JOBS_DISK_LIST_H

#include "backend/pool/members.h"
#include "backend/pool/stripes.h"

#define SHARD_BLOCK_BYTES 4096

/* The disks at one moment. A planner may change its copy as it plans. */
struct disk_list {
    struct disk_info *disks;
    size_t count;
    size_t usable; /* online and active */
};

struct disk_list disk_list_take(struct pool *pool);
void disk_list_free(struct disk_list *disk_list);
#define AUTO_DISK_LIST __attribute__((cleanup(disk_list_free)))

/* NULL for 0 and for a disk that has left. */
struct disk_info *disk_list_find(const struct disk_list *disk_list, uint32_t id);
/* Changes when a disk comes, goes or gets other traits. */
uint64_t disk_list_checksum(struct pool *pool);
/* The usable disk with the most room, if that is at least `bytes`, outside `taken`. Or NULL. */
struct disk_info *disk_list_roomiest(const struct disk_list *disk_list, const uint32_t *taken,
                                     size_t count, uint64_t bytes);

/* Takes new data. `disk` may be NULL. */
bool disk_usable(const struct disk_info *disk);

/* A walk over the stripes, in order of id. Those that go meanwhile are left out. */
struct walk {
    struct pool *pool;
    uint64_t *ids;
    size_t count;
    size_t next;
    struct stripe_info stripe;
};

struct walk *walk_begin(struct pool *pool);
/* Fills walk->stripe, or returns false at the end. */
bool walk_next(struct walk *walk);
void walk_end(struct walk *walk);
DEFINE_AUTO(walk_end)

/* The segments that a stripe holds. */
struct contents {
    uint64_t segments[STRIPE_SHARDS_MAX];
    size_t count;
    uint64_t live_bytes;
    enum pool_stream stream; /* of the first */
};

void stripe_contents(struct pool *pool, const struct stripe_info *stripe,
                     struct contents *contents);

/* The size of its largest shard, and of all together. */
uint64_t stripe_shard_bytes(const struct stripe_info *stripe);
uint64_t stripe_stored_bytes(const struct stripe_info *stripe);
void stripe_disks(const struct stripe_info *stripe, uint32_t disks[STRIPE_SHARDS_MAX]);
bool stripe_uses(const struct stripe_info *stripe, uint32_t disk);

#endif
