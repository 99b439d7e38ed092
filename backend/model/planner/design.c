#include "backend/model/planner/design.h"

struct builder {
    struct copyset_table *table;
    size_t filled; /* members, of whole sets and the one begun */
    uint32_t primaries;
    uint32_t backups;
};

static void put(struct builder *builder, uint32_t index)
{
    APPEND(builder->table->members, builder->filled, index + 1);
    builder->table->count = builder->filled / builder->table->width;
}

/* Ends a block of the primary tier with the backup node whose turn it is. */
static void put_backup(struct builder *builder)
{
    put(builder, builder->primaries + builder->table->count % builder->backups);
}

static void all_pairs(struct builder *builder)
{
    for (uint32_t one = 0; one < builder->primaries; one++) {
        for (uint32_t other = 0; other < one; other++) {
            put(builder, one);
            put(builder, other);
            put_backup(builder);
        }
    }
}

/* Bose's Steiner triple system, on three levels of odd length. */
static void bose_triples(struct builder *builder)
{
    uint32_t length = builder->primaries / 3;
    for (uint32_t one = 0; one < length; one++) {
        for (uint32_t level = 0; level < 3; level++)
            put(builder, level * length + one);
        put_backup(builder);
        for (uint32_t i = 0; i < 3 * one; i++) {
            uint32_t level = i % 3;
            uint32_t other = i / 3;
            uint32_t midpoint = (uint64_t)(one + other) * ((length + 1) / 2) % length;
            put(builder, level * length + one);
            put(builder, level * length + other);
            put(builder, (level + 1) % 3 * length + midpoint);
            put_backup(builder);
        }
    }
}

/* The lines of the plane over the integers modulo a prime; the last slope is the upright one. */
static void affine_plane(struct builder *builder, uint32_t order)
{
    for (uint32_t slope = 0; slope <= order; slope++) {
        for (uint32_t line = 0; line < order; line++) {
            for (uint32_t i = 0; i < order; i++)
                put(builder,
                    slope == order ? line * order + i : i * order + (line + slope * i) % order);
            put_backup(builder);
        }
    }
}

static bool is_prime(uint32_t number)
{
    for (uint32_t divisor = 2; divisor * divisor <= number; divisor++)
        if (number % divisor == 0)
            return false;
    return number > 1;
}

static bool build_balanced(struct builder *builder)
{
    uint32_t block = builder->table->width - 1;
    if (block == 2)
        all_pairs(builder);
    else if (block == 3 && builder->primaries % 6 == 3)
        bose_triples(builder);
    else if (is_prime(block) && builder->primaries == block * block)
        affine_plane(builder, block);
    return builder->filled > 0;
}

/* Two lines cross twice if their slopes give the same step between some two levels. */
static bool claim_slope(bool *taken, uint64_t width, uint64_t length, uint64_t slope)
{
    for (uint64_t levels = 1; levels < width; levels++)
        if (taken[levels * length + levels * slope % length])
            return false;
    for (uint64_t levels = 1; levels < width; levels++)
        taken[levels * length + levels * slope % length] = true;
    return true;
}

/* The nodes stand in levels, the backup tier last. Each slope gives every node one line across. */
static void build_transversal(struct builder *builder, size_t scatter_width)
{
    uint64_t width = builder->table->width;
    uint64_t length = builder->backups;
    AUTO(free) bool *taken = NEW_ARRAY(bool, width *length);
    size_t scatter = 0;
    for (uint64_t slope = 0; slope < length && scatter < scatter_width; slope++) {
        if (!claim_slope(taken, width, length, slope))
            continue;
        scatter += width - 1;
        for (uint64_t line = 0; line < length; line++)
            for (uint64_t level = 0; level < width; level++)
                put(builder, (level + 1 < width ? level * length : builder->primaries) +
                                 (line + slope * level) % length);
    }
}

bool design_build(struct copyset_table *table, uint32_t node_count, size_t scatter_width)
{
    REQUIRE(table->count == 0 && table->width >= 2 && node_count >= table->width);
    struct builder builder = {.table = table, .backups = node_count / table->width};
    builder.primaries = node_count - builder.backups;
    if (scatter_width > builder.primaries && build_balanced(&builder))
        return true;
    build_transversal(&builder, scatter_width);
    return false;
}
