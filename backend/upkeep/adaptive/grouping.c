#include "backend/upkeep/adaptive/grouping.h"

#include "backend/base/clock.h"
#include "backend/base/numbers.h"
#include "backend/meta/tables/fleet_table.h"
#include "backend/model/live/pacemaker.h"
#include "backend/upkeep/adaptive/rates.h"

/* False, leaving `scheme` as it is, for a word. */
static bool read_scheme(struct settings *settings, const char *name, struct scheme *scheme)
{
    AUTO(free) char *text = settings_text(settings, name);

    return scheme_parse(text, scheme, NULL) == 0;
}

static struct policy read_policy(struct settings *settings)
{
    struct policy policy = policy_defaults();

    read_scheme(settings, "adaptive.default", &policy.fallback);
    policy.fallback_rate = MAX(settings_real(settings, "adaptive.tolerated-afr"), 1e-4);
    policy.least_parity = settings_integer(settings, "adaptive.min-parity");
    policy.greatest_width = settings_integer(settings, "adaptive.max-width");
    policy.longest_repair_days = (double)settings_integer(settings, "adaptive.max-repair") / DAY_NS;
    policy.repair_delay_days = (double)settings_integer(settings, "repair.delay") / DAY_NS;
    policy.disk_bytes_per_day = (double)settings_integer(settings, "disk.bandwidth") * 86400;
    policy.peak_io = MAX(settings_real(settings, "transition.peak-io"), 1e-4);
    policy.average_io = MAX(settings_real(settings, "transition.average-io"), 1e-4);
    policy.keeps_data = settings_is(settings, "cold.layout", "block");
    return policy;
}

struct cohort *grouping_member(const struct grouping *grouping, uint32_t disk)
{
    for (size_t i = 0; i < grouping->fleet.cohort_count; i++) {
        if (grouping->fleet.cohorts[i].id == disk)
            return &grouping->fleet.cohorts[i];
    }
    return NULL;
}

static uint64_t newest_stripe(struct pool *pool)
{
    size_t count;
    AUTO(free) uint64_t *ids = pool_stripe_ids(pool, &count);

    return count ? ids[count - 1] : 0;
}

uint32_t grouping_open_transition(struct grouping *grouping, uint32_t group, struct scheme from,
                                  enum transition_method method, enum transition_reason reason)
{
    struct fleet *fleet = &grouping->fleet;
    struct transition transition = {
        .id = ++fleet->last_id,
        .source = group,
        .from = from,
        .to = fleet_group(fleet, group)->scheme,
        .method = method,
        .reason = reason,
        .started_day = grouping->today,
    };

    APPEND(fleet->transitions, fleet->transition_count, transition);
    for (size_t i = 0; i < fleet->cohort_count; i++) {
        struct cohort *cohort = &fleet->cohorts[i];
        if (cohort->group == group && !cohort->transition) {
            cohort->transition = transition.id;
            cohort->held = from;
        }
    }
    return transition.id;
}

/* The cohorts become those of the active disks, in order of id; new ones have no group yet. */
static void match_cohorts(struct grouping *grouping)
{
    struct cohort *cohorts = NULL;
    size_t count = 0;

    for (size_t i = 0; i < grouping->disk_list.count; i++) {
        const struct disk_info *disk = &grouping->disk_list.disks[i];
        const struct cohort *known = grouping_member(grouping, disk->id);
        struct cohort cohort = known ? *known : (struct cohort){.id = disk->id, .disks = 1};

        cohort.stored_bytes = (double)disk->used_bytes;
        cohort.capacity_bytes = (double)(disk->used_bytes + disk->free_bytes);
        if (disk->traits.role == DISK_ACTIVE)
            APPEND(cohorts, count, cohort);
    }
    free(grouping->fleet.cohorts);
    grouping->fleet.cohorts = cohorts;
    grouping->fleet.cohort_count = count;
}

static void gather_by_hand(struct grouping *grouping, struct scheme scheme)
{
    struct fleet *fleet = &grouping->fleet;
    bool changed = fleet->group_count != 1 || !scheme_equal(fleet->groups[0].scheme, scheme);
    struct scheme from = fleet->group_count ? fleet->groups[0].scheme : scheme;
    uint32_t group = changed ? fleet_add_group(fleet, scheme, false) : fleet->groups[0].id;

    for (size_t i = 0; i < fleet->cohort_count; i++) {
        fleet->cohorts[i].group = group;
        fleet->cohorts[i].transition = changed ? 0 : fleet->cohorts[i].transition;
    }
    if (changed && fleet->group_count > 1) {
        grouping_open_transition(
            grouping, group, from,
            grouping->policy.keeps_data ? TRANSITION_PARITY : TRANSITION_REENCODE, REASON_BY_HAND);
        fleet->transitions[fleet->transition_count - 1].last_stripe = newest_stripe(grouping->pool);
    }
}

static int load(void *context, struct sql *sql)
{
    return fleet_store_load(sql, context);
}

int grouping_load(struct volume *volume, struct grouping *grouping)
{
    struct fleet *fleet = &grouping->fleet;
    struct settings *settings = pool_settings(volume_pool(volume));
    struct scheme fixed = {1, 1};

    grouping->volume = volume;
    grouping->pool = volume_pool(volume);
    grouping->disk_list = disk_list_take(grouping->pool);
    grouping->automatic = !read_scheme(settings, "cold.scheme", &fixed) &&
                          settings_is(settings, "cold.scheme", "auto");
    grouping->policy = read_policy(settings);
    grouping->layout = grouping->policy.keeps_data ? STRIPE_BLOCK : STRIPE_FLOW;
    grouping->today = (double)clock_now_ns() / DAY_NS;
    TRY(volume_with_sql(volume, VOLUME_READS, load, fleet));
    match_cohorts(grouping);
    if (!grouping->automatic)
        gather_by_hand(grouping, fixed);
    for (size_t i = 0; i < fleet->cohort_count; i++) {
        if (!fleet_group(fleet, fleet->cohorts[i].group))
            fleet->cohorts[i].group = fleet_home(fleet, &grouping->policy);
    }
    fleet_tidy(fleet);
    return 0;
}

void grouping_free(struct grouping *grouping)
{
    disk_list_free(&grouping->disk_list);
    fleet_free(&grouping->fleet);
}

int grouping_plan(struct grouping *grouping)
{
    struct fleet *fleet = &grouping->fleet;
    AUTO(rates_free) struct rates *rates = NULL;
    uint32_t last_id = fleet->last_id;

    if (!grouping->automatic)
        return 0;
    TRY(rates_load(grouping->volume, &rates));
    for (size_t i = 0; i < fleet->cohort_count; i++) {
        struct cohort *cohort = &fleet->cohorts[i];
        struct disk_rate rate = rates_of(rates, disk_list_find(&grouping->disk_list, cohort->id));
        cohort->curve = rate.curve;
        cohort->born_day = rate.born_day;
    }
    pacemaker_plan(fleet, &grouping->policy, grouping->today);
    for (size_t i = 0; i < fleet->cohort_count; i++)
        fleet->cohorts[i].curve = NULL;
    for (size_t i = 0; i < fleet->transition_count; i++) {
        if (fleet->transitions[i].id > last_id)
            fleet->transitions[i].last_stripe = newest_stripe(grouping->pool);
    }
    return 0;
}

static int save(void *context, struct sql *sql)
{
    return fleet_store_save(sql, context);
}

int grouping_save(const struct grouping *grouping)
{
    struct volume *volume = grouping->volume;
    AUTO_FLEET struct fleet stored = {0};

    TRY(volume_with_sql(volume, VOLUME_READS, load, &stored));
    if (fleet_store_same(&stored, &grouping->fleet))
        return 0;
    return volume_with_sql(volume, VOLUME_COUNTS, save, (void *)&grouping->fleet);
}

void grouping_group(const struct grouping *grouping, const struct group *group,
                    struct redundancy_group *disks)
{
    disks->disk_count = 0;
    for (size_t i = 0; i < grouping->fleet.cohort_count; i++) {
        if (grouping->fleet.cohorts[i].group == group->id)
            disks->disks[disks->disk_count++] = grouping->fleet.cohorts[i].id;
    }
    disks->scheme = grouping->automatic && scheme_equal(group->scheme, grouping->policy.fallback)
                        ? policy_fallback(&grouping->policy, disks->disk_count)
                        : group->scheme;
}

const struct redundancy_group *redundancy_group_of(const struct redundancy_group *groups,
                                                   size_t count, const struct stripe_info *stripe)
{
    const struct redundancy_group *best = NULL;
    size_t most = 0;

    for (size_t i = 0; i < count; i++) {
        size_t held = 0;
        for (size_t shard = 0; shard < stripe->n; shard++)
            held += ids_hold(groups[i].disks, groups[i].disk_count, stripe->shards[shard].disk);
        if (held > most) {
            best = &groups[i];
            most = held;
        }
    }
    return best;
}
