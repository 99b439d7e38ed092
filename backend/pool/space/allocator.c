#include "backend/pool/space/allocator.h"

void allocator_init(struct allocator *allocator, struct pool_map *map)
{
    *allocator = (struct allocator){.lock = map->lock, .disks = map->disks, .map = map};
    for (size_t width = 0; width <= STRIPE_SHARDS_MAX; width++)
        allocator->copysets[width].width = width;
}

void allocator_free(struct allocator *allocator)
{
    for (size_t width = 0; width <= STRIPE_SHARDS_MAX; width++)
        copyset_table_free(&allocator->copysets[width]);
}

struct copyset_node copysets_node(const struct disk *disk)
{
    return (struct copyset_node){.id = disk->info.id,
                                 .capacity_bytes = disk->info.capacity_bytes,
                                 .location = disk->info.traits.location};
}

void copysets_withdraw(struct allocator *allocator, uint32_t id)
{
    ASSERT_LOCKED(allocator->lock);
    for (size_t width = 2; width <= STRIPE_SHARDS_MAX; width++)
        if (allocator->copysets[width].count)
            copyset_remove_node(&allocator->copysets[width], id);
    allocator->copysets_dirty = true;
}

void copysets_draw(struct allocator *allocator)
{
    ASSERT_LOCKED(allocator->lock);
    struct copyset_node nodes[POOL_DISKS_MAX];
    size_t count = 0;
    for (size_t i = 0; i < allocator->disks->count; i++)
        if (allocator->disks->all[i]->member &&
            allocator->disks->all[i]->info.traits.role == DISK_ACTIVE)
            nodes[count++] = copysets_node(allocator->disks->all[i]);
    struct copyset_table *pairs = &allocator->copysets[2];
    size_t before = pairs->count;
    allocator->scatter_width = settings_integer(allocator->disks->settings, "scatter-width");
    if (count >= 2)
        copyset_extend(pairs, nodes, count, allocator->scatter_width);
    allocator->copysets_dirty |= pairs->count != before;
}
