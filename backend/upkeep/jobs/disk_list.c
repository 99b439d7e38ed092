#include "backend/upkeep/jobs/disk_list.h"

#include <string.h>

#include "backend/base/bytes.h"
#include "backend/base/numbers.h"

bool disk_usable(const struct disk_info *disk)
{
    return disk && disk->online && !disk->read_only && disk->traits.role == DISK_ACTIVE;
}

struct disk_list disk_list_take(struct pool *pool)
{
    struct disk_list disk_list = {0};
    disk_list.disks = pool_disks(pool, &disk_list.count);
    for (size_t i = 0; i < disk_list.count; i++)
        disk_list.usable += disk_usable(&disk_list.disks[i]);
    return disk_list;
}

void disk_list_free(struct disk_list *disk_list)
{
    free(disk_list->disks);
}

static int compare_disk(const void *key, const void *element)
{
    uint32_t id = *(const uint32_t *)key;
    uint32_t other = ((const struct disk_info *)element)->id;
    return (id > other) - (id < other);
}

struct disk_info *disk_list_find(const struct disk_list *disk_list, uint32_t id)
{
    return bsearch(&id, disk_list->disks, disk_list->count, sizeof *disk_list->disks, compare_disk);
}

uint64_t disk_list_checksum(struct pool *pool)
{
    AUTO_DISK_LIST struct disk_list disk_list = disk_list_take(pool);
    uint32_t crc = 0;
    for (size_t i = 0; i < disk_list.count; i++) {
        const struct disk_info *disk = &disk_list.disks[i];
        const struct disk_traits *traits = &disk->traits;
        uint64_t facts[] = {disk->id,     disk->online,   disk->read_only,
                            traits->role, traits->medium, traits->limit_bytes};
        crc = bytes_crc(crc, facts, sizeof facts);
        crc = bytes_crc(crc, traits->location, strlen(traits->location));
    }
    return (uint64_t)disk_list.usable << 32 | crc;
}

struct disk_info *disk_list_roomiest(const struct disk_list *disk_list, const uint32_t *taken,
                                     size_t count, uint64_t bytes)
{
    struct disk_info *best = NULL;
    for (size_t i = 0; i < disk_list->count; i++) {
        struct disk_info *disk = &disk_list->disks[i];
        if (disk_usable(disk) && disk->free_bytes >= bytes && !ids_hold(taken, count, disk->id) &&
            (!best || disk->free_bytes > best->free_bytes))
            best = disk;
    }
    return best;
}

struct walk *walk_begin(struct pool *pool)
{
    struct walk *walk = NEW(struct walk);
    walk->pool = pool;
    walk->ids = pool_stripe_ids(pool, &walk->count);
    return walk;
}

bool walk_next(struct walk *walk)
{
    while (walk->next < walk->count)
        if (pool_stripe_info(walk->pool, walk->ids[walk->next++], &walk->stripe) == 0)
            return true;
    return false;
}

void walk_end(struct walk *walk)
{
    free(walk->ids);
    free(walk);
}

void stripe_contents(struct pool *pool, const struct stripe_info *stripe, struct contents *contents)
{
    contents->count = 0;
    contents->live_bytes = 0;
    contents->stream = POOL_STREAM_WARM;
    size_t slots = stripe->layout == STRIPE_FLOW ? 1 : stripe->k;
    for (size_t slot = 0; slot < slots; slot++) {
        struct segment_info segment;
        if (stripe->segments[slot] == 0 ||
            pool_segment_info(pool, stripe->segments[slot], &segment) < 0)
            continue;
        if (contents->count == 0)
            contents->stream = segment.stream;
        contents->segments[contents->count++] = segment.id;
        contents->live_bytes += MIN(segment.live_bytes, segment.length);
    }
}

uint64_t stripe_shard_bytes(const struct stripe_info *stripe)
{
    uint64_t blocks = 0;
    for (size_t i = 0; i < stripe->n; i++)
        blocks = MAX(blocks, stripe->shards[i].blocks);
    return blocks * SHARD_BLOCK_BYTES;
}

uint64_t stripe_stored_bytes(const struct stripe_info *stripe)
{
    uint64_t blocks = 0;
    for (size_t i = 0; i < stripe->n; i++)
        blocks += stripe->shards[i].blocks;
    return blocks * SHARD_BLOCK_BYTES;
}

void stripe_disks(const struct stripe_info *stripe, uint32_t disks[STRIPE_SHARDS_MAX])
{
    for (size_t i = 0; i < stripe->n; i++)
        disks[i] = stripe->shards[i].disk;
}

bool stripe_uses(const struct stripe_info *stripe, uint32_t disk)
{
    for (size_t i = 0; i < stripe->n; i++)
        if (stripe->shards[i].disk == disk)
            return true;
    return false;
}
