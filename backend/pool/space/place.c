/*
 * Choosing the disks of a stripe.
 *
 * If stripes lay on any disks at all, any two failures would lose some data. So each lies within a
 * copyset, of which there are few (backend/model/live/copyset.h). Pairs are drawn ahead; wider sets
 * are drawn when a stripe first needs one.
 *
 * 1. The candidates are the disks that take data and have room, the freest first.
 * 2. Unless the caller keeps some disks, the freest is the anchor: an SSD for hot data, else an
 *    HDD.
 * 3. Of the copysets that hold the fixed disks, take the one whose fullest new member is the
 *    freest.
 * 4. If none has room, draw one more. A fixed set of copysets would strand the space of a large
 *    disk once its partners were full; this is what fills disks of mixed sizes.
 * 5. Give a pair the media that its stream wants, unless that costs it a failure domain.
 *
 * Each new copyset is one more way to lose data, so an anchor whose partner is only away is passed
 * over while another will do. ENOSPC is reported only after deletions have ended and the disks have
 * been measured again. One copy is written only when one disk is left, never because the others are
 * full (invariant 1).
 *
 * Measuring drops the lock, and nothing is set aside here. So a choice can be out of date by the
 * time that its files are made, and callers are ready to try again.
 */
#include "backend/pool/space/place.h"

#include <errno.h>
#include <string.h>

#include "backend/base/numbers.h"
#include "backend/pool/map/shard.h"
#include "backend/pool/space/measure.h"
#include "backend/pool/space/space.h"

struct candidate {
    struct disk *disk;
    uint64_t free_bytes;
};

/* The disks that could take a shard, the freest first. */
struct candidates {
    struct candidate all[POOL_DISKS_MAX];
    size_t count;
};

struct choice {
    uint32_t members[STRIPE_SHARDS_MAX];
    uint32_t fixed;
    uint32_t n;
};

static int freest_first(const void *left, const void *right)
{
    const struct candidate *a = left;
    const struct candidate *b = right;
    if (a->free_bytes != b->free_bytes)
        return a->free_bytes > b->free_bytes ? -1 : 1;
    return a->disk->info.id < b->disk->info.id ? -1 : 1;
}

/* A `shard_bytes` of 0 asks for room for a new segment. */
static void find_candidates(struct allocator *allocator, const struct placement *placement,
                            bool for_upkeep, struct candidates *candidates)
{
    candidates->count = 0;
    for (size_t i = 0; i < allocator->disks->count; i++) {
        struct disk *disk = allocator->disks->all[i];
        uint64_t free_bytes = space_free(allocator, disk, for_upkeep);
        uint64_t needed = placement->shard_bytes ?: space_segment_bytes(disk);
        if (disk_takes_data(disk) && free_bytes >= needed &&
            !ids_hold(placement->disks, placement->n, disk->info.id) &&
            (!placement->among ||
             ids_hold(placement->among, placement->among_count, disk->info.id)))
            candidates->all[candidates->count++] =
                (struct candidate){disk, space_rank(allocator, disk, for_upkeep)};
    }
    qsort(candidates->all, candidates->count, sizeof candidates->all[0], freest_first);
}

/* Fills the choice from one copyset, and gives the least free space among the disks added. */
static uint64_t try_set(const uint32_t *set, size_t width, const struct candidates *candidates,
                        struct choice *choice)
{
    for (uint32_t i = 0; i < choice->fixed; i++)
        if (!ids_hold(set, width, choice->members[i]))
            return 0;
    uint32_t filled = choice->fixed;
    for (size_t i = 0; i < candidates->count; i++) {
        uint32_t id = candidates->all[i].disk->info.id;
        if (!ids_hold(set, width, id) || ids_hold(choice->members, filled, id))
            continue;
        choice->members[filled++] = id;
        if (filled == choice->n)
            return candidates->all[i].free_bytes;
    }
    return 0;
}

/* Pairs come from pairs. A stripe that is shorter than usual lies within a wider copyset. */
static bool from_existing(struct allocator *allocator, const struct candidates *candidates,
                          struct choice *choice)
{
    uint64_t best = 0;
    struct choice trial = *choice;
    for (size_t width = choice->n; width <= (choice->n == 2 ? 2 : STRIPE_SHARDS_MAX); width++) {
        const struct copyset_table *table = &allocator->copysets[width];
        for (size_t set = 0; set < table->count; set++) {
            uint64_t room = try_set(table->members + set * width, width, candidates, &trial);
            if (room > best) {
                best = room;
                *choice = trial;
            }
        }
    }
    return best > 0;
}

static bool from_new(struct allocator *allocator, const struct candidates *candidates,
                     struct choice *choice)
{
    struct copyset_node nodes[2 * POOL_DISKS_MAX];
    size_t count = 0;
    for (uint32_t i = 0; i < choice->fixed; i++)
        nodes[count++] = copysets_node(disks_find(allocator->disks, choice->members[i]));
    for (size_t i = 0; i < candidates->count; i++)
        if (!ids_hold(choice->members, choice->fixed, candidates->all[i].disk->info.id))
            nodes[count++] = copysets_node(candidates->all[i].disk);
    return copyset_complete(&allocator->copysets[choice->n], nodes, count, choice->members,
                            choice->fixed);
}

static bool from_any(struct allocator *allocator, const struct candidates *candidates,
                     struct choice *choice)
{
    return from_existing(allocator, candidates, choice) || from_new(allocator, candidates, choice);
}

static void of_medium(const struct candidates *candidates, enum disk_medium medium,
                      struct candidates *chosen)
{
    chosen->count = 0;
    for (size_t i = 0; i < candidates->count; i++)
        if (candidates->all[i].disk->info.traits.medium == medium)
            chosen->all[chosen->count++] = candidates->all[i];
}

static size_t pair_depth(struct allocator *allocator, const struct choice *choice)
{
    return copyset_shared_depth(
        disks_find(allocator->disks, choice->members[0])->info.traits.location,
        disks_find(allocator->disks, choice->members[1])->info.traits.location);
}

/* Gives a pair the media its stream wants, unless that would cost it a failure domain. */
static void prefer_medium(struct allocator *allocator, enum pool_stream stream,
                          const struct candidates *candidates, struct choice *choice)
{
    bool first_is_ssd =
        disks_find(allocator->disks, choice->members[0])->info.traits.medium == DISK_SSD;
    enum disk_medium medium = stream == POOL_STREAM_HOT || !first_is_ssd ? DISK_SSD : DISK_HDD;
    if (disks_find(allocator->disks, choice->members[1])->info.traits.medium == medium)
        return;
    struct candidates suited;
    struct choice trial = *choice;
    of_medium(candidates, medium, &suited);
    if (from_any(allocator, &suited, &trial) &&
        pair_depth(allocator, &trial) <= pair_depth(allocator, choice))
        *choice = trial;
}

static bool partner_is_away(struct allocator *allocator, uint32_t id, size_t width)
{
    const struct copyset_table *table = &allocator->copysets[width];
    for (size_t set = 0; set < table->count; set++) {
        const uint32_t *members = table->members + set * width;
        for (size_t i = 0; ids_hold(members, width, id) && i < width; i++)
            if (!disk_drive(disks_find(allocator->disks, members[i])))
                return true;
    }
    return false;
}

/*
 * Every new stripe includes the freest disk, which is what fills disks of mixed sizes to the brim.
 * But a partner that is only away is no reason for a new copyset while others will do.
 */
static uint32_t choose_anchor(struct allocator *allocator, enum pool_stream stream,
                              const struct candidates *candidates, uint32_t n)
{
    struct candidates anchors;
    of_medium(candidates, stream == POOL_STREAM_HOT ? DISK_SSD : DISK_HDD, &anchors);
    if (anchors.count == 0)
        anchors = *candidates;
    for (size_t i = 0; i < anchors.count; i++) {
        struct choice trial = {.members = {anchors.all[i].disk->info.id}, .fixed = 1, .n = n};
        if (n == 1 || !partner_is_away(allocator, trial.members[0], n) ||
            from_existing(allocator, candidates, &trial))
            return trial.members[0];
    }
    return anchors.all[0].disk->info.id;
}

static int choose(struct allocator *allocator, struct placement *placement, bool for_upkeep)
{
    struct candidates candidates;
    struct choice choice = {.n = placement->n};
    find_candidates(allocator, placement, for_upkeep, &candidates);
    for (uint32_t i = 0; i < placement->n; i++) {
        if (placement->disks[i] && !disks_find(allocator->disks, placement->disks[i]))
            return -ESTALE;
        if (placement->disks[i])
            choice.members[choice.fixed++] = placement->disks[i];
    }
    uint32_t kept = choice.fixed;
    if (kept + candidates.count < choice.n)
        return -ENOSPC;
    if (kept == 0)
        choice.members[choice.fixed++] =
            choose_anchor(allocator, placement->stream, &candidates, choice.n);
    if (choice.fixed < choice.n) {
        bool existing = from_existing(allocator, &candidates, &choice);
        if (!existing && !from_new(allocator, &candidates, &choice))
            return -ENOSPC;
        if (choice.n == 2)
            prefer_medium(allocator, placement->stream, &candidates, &choice);
        struct copyset_table *table = &allocator->copysets[choice.n];
        size_t before = table->count;
        if (!existing || choice.n == 2)
            copyset_insert(table, choice.members);
        allocator->copysets_dirty |= table->count != before;
    }
    for (uint32_t i = 0; i < placement->n; i++)
        if (!placement->disks[i])
            placement->disks[i] = choice.members[kept++];
    return 0;
}

int place_stripe(struct allocator *allocator, struct placement *placement, bool for_upkeep)
{
    ASSERT_LOCKED(allocator->lock);
    space_measure(allocator, false);
    int result = choose(allocator, placement, for_upkeep);
    if (result != -ENOSPC)
        return result;
    shard_reap(allocator->map, true);
    space_measure(allocator, true);
    return choose(allocator, placement, for_upkeep);
}

static uint32_t count_taking_data(struct allocator *allocator, struct disk **absent)
{
    uint32_t count = 0;
    *absent = NULL;
    for (size_t i = 0; i < allocator->disks->count; i++) {
        struct disk *disk = allocator->disks->all[i];
        if (disk_takes_data(disk))
            count++;
        else if (disk->member && disk->info.traits.role == DISK_ACTIVE)
            *absent = disk;
    }
    return count;
}

int place_segment(struct allocator *allocator, enum pool_stream stream, bool for_upkeep,
                  struct new_place *place)
{
    ASSERT_LOCKED(allocator->lock);
    *place = (struct new_place){.copies = settings_integer(allocator->disks->settings, "copies")};
    uint32_t usable = count_taking_data(allocator, &place->disks[1]);
    if (usable == 0)
        return -EIO;
    place->online = MIN(usable, place->copies);
    struct placement placement = {.n = place->online, .stream = stream};
    int result = place_stripe(allocator, &placement, for_upkeep);
    struct disk *absent;
    if (MIN(count_taking_data(allocator, &absent), place->copies) != place->online)
        return -EAGAIN;
    TRY(result);
    REQUIRE(place->copies <= COUNT_OF(place->disks));
    place->blocks = UINT64_MAX;
    for (uint32_t i = 0; i < place->online; i++) {
        place->disks[i] = disks_find(allocator->disks, placement.disks[i]);
        place->blocks = MIN(place->blocks, space_segment_bytes(place->disks[i]) / BLOCK_BYTES);
    }
    if (place->online < place->copies)
        place->disks[1] = absent;
    return 0;
}
