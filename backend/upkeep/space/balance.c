/*
 * Moves stripes onto the current copysets, and from fuller disks to emptier ones. Whole shards
 * move, so no file is touched.
 *
 * A stripe that lies on no copyset, as repair may leave it, always moves. Others move only after a
 * disk was added or changed, which is stored as a request, or when one disk is over 95% full and
 * another under 80%. For each stripe every copyset is tried, and the best route is the one that
 * keeps its media, then moves the fewest shards, then evens the disks most. Passes repeat until one
 * moves nothing.
 */
#include <errno.h>
#include <math.h>

#include "backend/base/numbers.h"
#include "backend/upkeep/adaptive/adaptive.h"
#include "backend/upkeep/jobs/move.h"
#include "backend/upkeep/space/balance.h"

#define REQUEST_NAME "upkeep.balance"
/* A shard moves only if its disk is this much fuller than the target, so none ever moves back. */
#define MARGIN 1.03

enum levelling {
    LEVEL_NOTHING,
    LEVEL_ROOM, /* only towards disks with more free bytes, since any other move costs capacity */
    LEVEL_FILL,
};

struct balancer {
    struct job *job;
    struct disk_list disk_list;
    enum levelling levels;
    bool in_transition;
    struct redundancy_group *groups;
    size_t group_count;
    struct copyset_table tables[STRIPE_SHARDS_MAX + 1]; /* by width; fetched when first needed */
};

struct route {
    uint32_t disks[STRIPE_SHARDS_MAX]; /* as for pool_move() */
    size_t moves;
    size_t medium_changes;
    bool towards_room;
    double relief; /* above 0 if the disks end up more even */
};

static void balancer_free(struct balancer *balancer)
{
    for (size_t i = 0; i < COUNT_OF(balancer->tables); i++)
        copyset_table_free(&balancer->tables[i]);
    disk_list_free(&balancer->disk_list);
    free(balancer->groups);
    free(balancer);
}
DEFINE_AUTO(balancer_free)

static double fill(const struct disk_info *disk, double more_bytes)
{
    return ((double)disk->used_bytes + more_bytes) / (double)MAX(disk->capacity_bytes, 1);
}

/* Gives each shard that is outside `set` a free member of it. False if one has no room. */
static bool route_to(const struct balancer *balancer, const struct stripe_info *stripe,
                     const uint32_t *set, struct route *route)
{
    route->moves = route->medium_changes = 0;
    route->relief = 0;
    route->towards_room = true;
    int ssds_gained = 0;
    size_t member = 0;
    const struct redundancy_group *group =
        stripe->k > 1 ? redundancy_group_of(balancer->groups, balancer->group_count, stripe) : NULL;
    for (size_t i = 0; i < stripe->n; i++) {
        const struct shard_info *shard = &stripe->shards[i];
        route->disks[i] = 0;
        if (ids_hold(set, stripe->n, shard->disk))
            continue;
        while (stripe_uses(stripe, set[member]))
            member++;
        const struct disk_info *from = disk_list_find(&balancer->disk_list, shard->disk);
        const struct disk_info *to = disk_list_find(&balancer->disk_list, set[member++]);
        uint64_t bytes = shard->blocks * SHARD_BLOCK_BYTES;
        if (!disk_usable(to) || to->free_bytes < bytes ||
            (group && !ids_hold(group->disks, group->disk_count, to->id)))
            return false;
        route->disks[i] = to->id;
        route->moves++;
        route->towards_room &= to->free_bytes > from->free_bytes + bytes;
        route->relief += fill(from, -0.5 * (double)bytes) - MARGIN * fill(to, 0.5 * (double)bytes);
        ssds_gained += (to->traits.medium == DISK_SSD) - (from->traits.medium == DISK_SSD);
    }
    route->medium_changes = (size_t)abs(ssds_gained);
    return true;
}

static bool better(const struct route *route, const struct route *other)
{
    if (route->medium_changes != other->medium_changes)
        return route->medium_changes < other->medium_changes;
    if (route->moves != other->moves)
        return route->moves < other->moves;
    return route->relief > other->relief;
}

static bool sound(const struct balancer *balancer, const struct stripe_info *stripe)
{
    for (size_t i = 0; i < stripe->n; i++)
        if (!stripe->shards[i].available ||
            !disk_usable(disk_list_find(&balancer->disk_list, stripe->shards[i].disk)))
            return false;
    return true;
}

static const struct copyset_table *table_of(struct balancer *balancer, size_t width)
{
    if (balancer->tables[width].width == 0)
        balancer->tables[width] = pool_copysets(balancer->job->pool, width);
    return &balancer->tables[width];
}

/* As pool_place() has it: pairs lie on pairs, but a coded stripe may lie within a wider set. */
static bool on_a_copyset(struct balancer *balancer, const struct stripe_info *stripe)
{
    for (size_t width = stripe->n; width <= (stripe->n > 2 ? balancer->disk_list.count : stripe->n);
         width++) {
        const struct copyset_table *table = table_of(balancer, width);
        for (size_t set = 0; set < table->count; set++) {
            size_t held = 0;
            while (held < stripe->n &&
                   ids_hold(table->members + set * width, width, stripe->shards[held].disk))
                held++;
            if (held == stripe->n)
                return true;
        }
    }
    return false;
}

/* False if the stripe is best left where it is. Which media it should be on is not decided here. */
static bool choose_route(struct balancer *balancer, const struct stripe_info *stripe,
                         struct route *best)
{
    if (!sound(balancer, stripe) || (stripe->k > 1 && balancer->in_transition))
        return false;
    const struct copyset_table *table = table_of(balancer, stripe->n);
    bool misplaced = !on_a_copyset(balancer, stripe);
    struct route route;
    if (!misplaced && balancer->levels == LEVEL_NOTHING)
        return false;

    bool found = false;
    for (size_t i = 0; i < table->count; i++) {
        if (!route_to(balancer, stripe, table->members + i * stripe->n, &route))
            continue;
        bool useful = misplaced || (route.relief > 0 && route.medium_changes == 0 &&
                                    (balancer->levels == LEVEL_FILL || route.towards_room));
        if (useful && (!found || better(&route, best))) {
            *best = route;
            found = true;
        }
    }
    return found;
}

/* Returns the bytes that the route moves, and counts them as moved in the disk list. */
static uint64_t book(struct disk_list *disk_list, const struct stripe_info *stripe,
                     const struct route *route)
{
    uint64_t total_bytes = 0;
    for (size_t i = 0; i < stripe->n; i++) {
        if (route->disks[i] == 0)
            continue;
        uint64_t bytes = stripe->shards[i].blocks * SHARD_BLOCK_BYTES;
        struct disk_info *from = disk_list_find(disk_list, stripe->shards[i].disk);
        struct disk_info *to = disk_list_find(disk_list, route->disks[i]);
        from->used_bytes -= MIN(bytes, from->used_bytes);
        to->used_bytes += bytes;
        to->free_bytes -= MIN(bytes, to->free_bytes);
        total_bytes += bytes;
    }
    return total_bytes;
}

static struct balancer *balancer_new(struct job *job, enum levelling levels)
{
    struct balancer *balancer = NEW(struct balancer);
    balancer->job = job;
    balancer->disk_list = disk_list_take(job->pool);
    balancer->levels = levels;
    balancer->in_transition =
        adaptive_groups(job->volume, &balancer->groups, &balancer->group_count) < 0 ||
        adaptive_in_transition(job->volume);
    return balancer;
}

/* A dry run of the next pass. */
static uint64_t bytes_to_move(struct job *job, enum levelling levels)
{
    AUTO(balancer_free) struct balancer *balancer = balancer_new(job, levels);
    AUTO(walk_end) struct walk *walk = walk_begin(job->pool);
    uint64_t bytes = 0;
    struct route route;
    while (walk_next(walk))
        if (choose_route(balancer, &walk->stripe, &route))
            bytes += book(&balancer->disk_list, &walk->stripe, &route);
    return bytes;
}

static int run_pass(struct job *job, enum levelling levels, bool *moved, struct error *error)
{
    *moved = false;
    uint64_t total_bytes = bytes_to_move(job, levels);
    if (total_bytes == 0)
        return 0;
    job_plan(job, "balance", total_bytes);
    AUTO(balancer_free) struct balancer *balancer = balancer_new(job, levels);
    AUTO(walk_end) struct walk *walk = walk_begin(job->pool);
    struct route route;
    while (walk_next(walk) && !job_slice_over(job)) {
        if (!choose_route(balancer, &walk->stripe, &route))
            continue;
        TRY(job_check(job));
        int result = move_settle(job, &walk->stripe, error);
        if (result == 0)
            result = move_shards(job, &walk->stripe, route.disks, error);
        if (job_interrupted(result))
            return result;
        /* Whatever is wrong with this stripe is for repair or scrub to deal with. */
        if (result == 0)
            job_advance(job, book(&balancer->disk_list, &walk->stripe, &route));
        *moved |= result == 0;
    }
    return volume_commit(job->volume, error);
}

/* Free space that is all on a few disks cannot be used for whole copysets. */
static bool lopsided(const struct disk_list *disk_list)
{
    double fullest = 0;
    double emptiest = 1;
    for (size_t i = 0; i < disk_list->count; i++) {
        const struct disk_info *disk = &disk_list->disks[i];
        if (!disk_usable(disk))
            continue;
        double share = 1 - (double)disk->free_bytes / (double)MAX(disk->capacity_bytes, 1);
        fullest = fmax(fullest, share);
        emptiest = fmin(emptiest, share);
    }
    return fullest > 0.95 && emptiest < 0.8;
}

int balance_request(struct volume *volume)
{
    return volume_put_value(volume, VOLUME_COUNTS, REQUEST_NAME, "1", 1);
}

int balance_task(struct job *job, struct error *error)
{
    struct volume *volume = job->volume;
    AUTO_DISK_LIST struct disk_list disk_list = disk_list_take(job->pool);
    /* The picture changes again when a missing disk returns or is given up. */
    for (size_t i = 0; i < disk_list.count; i++)
        if (!disk_list.disks[i].online && disk_list.disks[i].traits.role == DISK_ACTIVE)
            return 0;

    AUTO_BUFFER struct buffer value = {0};
    bool requested = volume_get_value(volume, REQUEST_NAME, &value) == 0;
    enum levelling levels = requested              ? LEVEL_FILL
                            : lopsided(&disk_list) ? LEVEL_ROOM
                                                   : LEVEL_NOTHING;
    for (bool moved = true; moved;) {
        TRY(run_pass(job, levels, &moved, error));
        if (job_slice_over(job))
            return 0;
    }
    TRY(job_check(job));
    return requested ? volume_put_value(volume, VOLUME_COUNTS, REQUEST_NAME, NULL, 0) : 0;
}
