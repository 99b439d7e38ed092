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
