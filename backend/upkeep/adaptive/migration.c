#include "backend/upkeep/adaptive/migration.h"

#include <string.h>

#include "backend/base/numbers.h"

struct finder {
    struct grouping *grouping;
    struct redundancy_group *groups; /* in the fleet's order */
    struct migrations migrations;
};

void migrations_free(struct migrations *migrations)
{
    free(migrations->all);
}

static struct scheme scheme_of(const struct stripe_info *stripe)
{
    return (struct scheme){stripe->k, stripe->n - stripe->k};
}

static size_t index_of(const struct finder *finder, const struct group *group)
{
    return (size_t)(group - finder->grouping->fleet.groups);
}

/* Fewer data shards than the group's scheme has only make a stripe safer. */
static bool suits(const struct finder *finder, size_t group, const struct stripe_info *stripe)
{
    const struct grouping *grouping = finder->grouping;
    struct scheme scheme = grouping->fleet.groups[group].scheme;

    return (stripe->layout == grouping->layout || scheme.data == 1) &&
           scheme_of(stripe).parity == scheme.parity && stripe->k <= scheme.data &&
           (!grouping->automatic || stripe->n <= finder->groups[group].disk_count);
}

/* The newest transition that any of the stripe's disks is in, or NULL. */
static struct transition *transition_of(const struct grouping *grouping,
                                        const struct stripe_info *stripe)
{
    uint32_t newest = 0;

    for (size_t i = 0; i < stripe->n; i++) {
        const struct cohort *member = grouping_member(grouping, stripe->shards[i].disk);
        newest = MAX(newest, member ? member->transition : 0);
    }
    return fleet_transition(&grouping->fleet, newest);
}

/* Shards on disks that are not active are for repair to move. */
static uint64_t stray_bytes(const struct finder *finder, size_t group,
                            const struct stripe_info *stripe)
{
    uint64_t bytes = 0;

    for (size_t i = 0; i < stripe->n; i++) {
        const struct cohort *member = grouping_member(finder->grouping, stripe->shards[i].disk);
        if (member && member->group != finder->grouping->fleet.groups[group].id)
            bytes += MAX(stripe->shards[i].blocks, 1) * SHARD_BLOCK_BYTES;
    }
    return bytes;
}

static bool must_wait(const struct grouping *grouping, const struct stripe_info *stripe)
{
    for (size_t i = 0; i < stripe->n; i++) {
        if (!stripe->shards[i].available && grouping_member(grouping, stripe->shards[i].disk))
            return true;
    }
    return !stripe->settled || stripe->available < stripe->k;
}

static void add_segments(struct finder *finder, size_t group, const struct stripe_info *stripe,
                         struct migration migration)
{
    const struct grouping *grouping = finder->grouping;
    const struct redundancy_group *target = &finder->groups[group];
    bool keeps = stripe->layout == STRIPE_BLOCK &&
                 (grouping->layout == STRIPE_BLOCK || target->scheme.data == 1);

    for (size_t slot = 0; slot < (stripe->layout == STRIPE_FLOW ? 1 : stripe->k); slot++) {
        const struct shard_info *shard = &stripe->shards[slot];
        struct segment_info segment;
        if (pool_segment_info(grouping->pool, stripe->segments[slot], &segment) < 0)
            continue;

        bool stays =
            keeps && shard->available && ids_hold(target->disks, target->disk_count, shard->disk);
        migration.segment = segment.id;
        migration.disk = stays ? shard->disk : 0;
        migration.bytes =
            (segment.length + POOL_BLOCK_PAYLOAD - 1) / POOL_BLOCK_PAYLOAD * SHARD_BLOCK_BYTES;
        /* All is read once, and what is written is read back. */
        migration.cost_bytes = migration.bytes * (stays ? 1 : 3) +
                               2 * migration.bytes * target->scheme.parity / target->scheme.data;
        APPEND(finder->migrations.all, finder->migrations.count, migration);
    }
}

/* For a migration that no planned transition explains. */
static uint32_t open_for(struct finder *finder, size_t group, const struct stripe_info *stripe,
                         bool stays)
{
    struct grouping *grouping = finder->grouping;
    bool by_hand = !grouping->automatic || stripe->layout != grouping->layout;
    bool keeps = stripe->layout == STRIPE_BLOCK && grouping->layout == STRIPE_BLOCK;

    return grouping_open_transition(grouping, grouping->fleet.groups[group].id, scheme_of(stripe),
                                    stays   ? TRANSITION_EMPTY
                                    : keeps ? TRANSITION_PARITY
                                            : TRANSITION_REENCODE,
                                    stays     ? REASON_STRAY
                                    : by_hand ? REASON_BY_HAND
                                              : REASON_PURGE);
}

static void judge(struct finder *finder, const struct stripe_info *stripe)
{
    struct grouping *grouping = finder->grouping;
    const struct redundancy_group *holder =
        redundancy_group_of(finder->groups, grouping->fleet.group_count, stripe);

    /* Plain copies are for the cold task. More than two are a stripe of one data shard. */
    if (stripe->n <= 2 || !holder)
        return;

    const struct transition *transition = transition_of(grouping, stripe);
    bool older = transition && stripe->id <= transition->last_stripe;
    bool emptying = older && transition->method == TRANSITION_EMPTY;
    const struct group *source =
        emptying ? fleet_group(&grouping->fleet, transition->source) : NULL;
    size_t group = source && suits(finder, index_of(finder, source), stripe)
                       ? index_of(finder, source)
                       : (size_t)(holder - finder->groups);
    bool widens = older && !emptying && stripe->k < finder->groups[group].scheme.data;
    bool stays = suits(finder, group, stripe) && !widens;
    uint64_t strays = stray_bytes(finder, group, stripe);

    if (stays && strays == 0)
        return;

    struct migration migration = {
        .transition = transition ? transition->id : open_for(finder, group, stripe, stays),
        .group = grouping->fleet.groups[group].id,
        .stripe = stripe->id,
        .cost_bytes = 3 * strays,
        .done = must_wait(grouping, stripe),
    };
    if (stays)
        APPEND(finder->migrations.all, finder->migrations.count, migration);
    else
        add_segments(finder, group, stripe, migration);
}

struct migrations migrations_find(struct grouping *grouping)
{
    struct fleet *fleet = &grouping->fleet;
    AUTO(free)
    struct redundancy_group *groups = NEW_ARRAY(struct redundancy_group, fleet->group_count + 1);
    AUTO(walk_end) struct walk *walk = walk_begin(grouping->pool);
    struct finder finder = {.grouping = grouping, .groups = groups};

    for (size_t i = 0; i < fleet->group_count; i++)
        grouping_group(grouping, &fleet->groups[i], &groups[i]);
    while (walk_next(walk))
        judge(&finder, &walk->stripe);

    for (size_t i = 0; i < fleet->transition_count; i++)
        fleet->transitions[i].left_bytes = 0;
    for (size_t i = 0; i < finder.migrations.count; i++) {
        const struct migration *migration = &finder.migrations.all[i];
        fleet_transition(fleet, migration->transition)->left_bytes += (double)migration->cost_bytes;
    }
    return finder.migrations;
}

/* Choosing the next stripe. Disks are known by their place in the group. */
struct picker {
    const struct redundancy_group *group;
    size_t loads[POOL_DISKS_MAX];   /* segments waiting on each disk */
    size_t domains[POOL_DISKS_MAX]; /* the first disk with the same location */
    size_t in_domain[POOL_DISKS_MAX];
    size_t domain_most;
    bool taken[POOL_DISKS_MAX];
};

static size_t place_of(const struct redundancy_group *group, uint32_t disk)
{
    size_t place = 0;

    while (place < group->disk_count && group->disks[place] != disk)
        place++;
    REQUIRE(place < group->disk_count);
    return place;
}

/* Finds the fewest shards in one failure domain with which a full stripe still fits. */
static void find_domains(const struct grouping *grouping, struct picker *picker)
{
    const struct redundancy_group *group = picker->group;
    size_t sizes[POOL_DISKS_MAX] = {0};

    for (size_t i = 0; i < group->disk_count; i++) {
        const char *location =
            disk_list_find(&grouping->disk_list, group->disks[i])->traits.location;
        size_t first = 0;
        while (strcmp(disk_list_find(&grouping->disk_list, group->disks[first])->traits.location,
                      location) != 0)
            first++;
        picker->domains[i] = first;
        sizes[first]++;
    }
    for (size_t room = 0; room < MIN(scheme_width(group->scheme), group->disk_count);) {
        picker->domain_most++;
        for (size_t i = 0; i < group->disk_count; i++)
            room += sizes[i] >= picker->domain_most;
    }
}

static bool take(struct picker *picker, const struct migration *migration, size_t least_load)
{
    if (!migration->disk)
        return least_load == 0;

    size_t place = place_of(picker->group, migration->disk);
    size_t *in_domain = &picker->in_domain[picker->domains[place]];
    if (picker->taken[place] || picker->loads[place] < least_load ||
        *in_domain == picker->domain_most)
        return false;
    picker->taken[place] = true;
    ++*in_domain;
    return true;
}

static bool goes_with(const struct migration *migration, const struct migration *first)
{
    return !migration->done && migration->segment && migration->transition == first->transition &&
           migration->group == first->group;
}

size_t migrations_pick(const struct grouping *grouping, struct migration *first,
                       const struct migrations *migrations, const struct redundancy_group *group,
                       struct migration *picked[STRIPE_SHARDS_MAX])
{
    struct migration *end = migrations->all + migrations->count;
    struct picker picker = {.group = group};
    size_t total = 0;
    size_t stripes = 1;

    if (grouping->layout == STRIPE_FLOW || group->scheme.data == 1) {
        picked[0] = first;
        return 1;
    }
    for (struct migration *it = first; it < end; it++) {
        total += goes_with(it, first);
        if (goes_with(it, first) && it->disk) {
            size_t load = ++picker.loads[place_of(group, it->disk)];
            stripes = MAX(stripes, load);
        }
    }
    stripes = MAX(stripes, (total + group->scheme.data - 1) / group->scheme.data);
    find_domains(grouping, &picker);

    /*
     * First the disks that every stripe needs, then those that every full one does; then the oldest
     * segments, so that old stripes go early.
     */
    const size_t least_loads[] = {stripes, MAX(total / group->scheme.data, 1), 0};
    size_t count = 0;
    for (size_t round = 0; round < COUNT_OF(least_loads); round++) {
        for (struct migration *it = first; it < end && count < group->scheme.data; it++) {
            if (goes_with(it, first) && take(&picker, it, least_loads[round]))
                picked[count++] = it;
        }
    }
    return count;
}
