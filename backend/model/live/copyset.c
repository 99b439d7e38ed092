#include "backend/model/live/copyset.h"

#include <string.h>

#include "backend/base/numbers.h"

void copyset_table_free(struct copyset_table *table)
{
    free(table->members);
    table->members = NULL;
    table->count = 0;
}

static bool same_members(const uint32_t *set, const uint32_t *other, size_t width)
{
    for (size_t i = 0; i < width; i++)
        if (!ids_hold(set, width, other[i]))
            return false;
    return true;
}

void copyset_insert(struct copyset_table *table, const uint32_t *members)
{
    size_t width = table->width;
    for (size_t i = 0; i < table->count; i++)
        if (same_members(table->members + i * width, members, width))
            return;
    table->members = memory_resize(table->members, (table->count + 1) * width, sizeof *members);
    memcpy(table->members + table->count++ * width, members, width * sizeof *members);
}

void copyset_remove_node(struct copyset_table *table, uint32_t id)
{
    size_t width = table->width;
    size_t kept = 0;
    for (size_t i = 0; i < table->count; i++) {
        const uint32_t *set = table->members + i * width;
        if (!ids_hold(set, width, id))
            memmove(table->members + kept++ * width, set, width * sizeof *set);
    }
    table->count = kept;
}

size_t copyset_shared_depth(const char *location, const char *other)
{
    if (!location || !other)
        return 0;
    for (size_t depth = 0;; depth++) {
        location += strspn(location, "/");
        other += strspn(other, "/");
        size_t length = strcspn(location, "/");
        if (length == 0 || length != strcspn(other, "/") || memcmp(location, other, length) != 0)
            return depth;
        location += length;
        other += length;
    }
}
