#include "backend/model/live/fleet.h"

void fleet_free(struct fleet *fleet)
{
    free(fleet->cohorts);
    free(fleet->groups);
    free(fleet->transitions);
    *fleet = (struct fleet){0};
}

struct group *fleet_group(const struct fleet *fleet, uint32_t id)
{
    for (size_t i = 0; i < fleet->group_count; i++) {
        if (fleet->groups[i].id == id)
            return &fleet->groups[i];
    }
    return NULL;
}

struct transition *fleet_transition(const struct fleet *fleet, uint32_t id)
{
    for (size_t i = 0; i < fleet->transition_count; i++) {
        if (fleet->transitions[i].id == id)
            return &fleet->transitions[i];
    }
    return NULL;
}

uint32_t fleet_add_group(struct fleet *fleet, struct scheme scheme, bool batch)
{
    struct group group = {.id = ++fleet->last_id, .scheme = scheme, .batch = batch};

    APPEND(fleet->groups, fleet->group_count, group);
    return group.id;
}

uint32_t fleet_home(struct fleet *fleet, const struct policy *policy)
{
    for (size_t i = 0; i < fleet->group_count; i++) {
        const struct group *group = &fleet->groups[i];
        if (!group->batch && scheme_equal(group->scheme, policy->fallback))
            return group->id;
    }
    return fleet_add_group(fleet, policy->fallback, false);
}

struct policy_disks fleet_disks(const struct fleet *fleet, uint32_t group)
{
    struct policy_disks disks = {0};

    for (size_t i = 0; i < fleet->cohort_count; i++) {
        const struct cohort *cohort = &fleet->cohorts[i];
        if (cohort->group == group) {
            disks.count += cohort->disks;
            disks.bytes_each += cohort->disks * cohort->stored_bytes;
        }
    }
    disks.bytes_each /= (double)MAX(disks.count, 1);
    return disks;
}

uint64_t fleet_transition_disks(const struct fleet *fleet, const struct transition *transition)
{
    uint64_t moving = 0;
    uint64_t staying = 0;
    uint64_t sharers = 0;

    for (size_t i = 0; i < fleet->cohort_count; i++) {
        const struct cohort *cohort = &fleet->cohorts[i];
        if (cohort->transition == transition->id)
            moving += cohort->disks;
        else if (!cohort->transition && cohort->group == transition->source)
            staying += cohort->disks;
    }
    for (size_t i = 0; i < fleet->transition_count; i++)
        sharers += fleet->transitions[i].source == transition->source;
    return moving + staying / MAX(sharers, 1);
}

void fleet_finish(struct fleet *fleet, uint32_t transition)
{
    for (size_t i = 0; i < fleet->cohort_count; i++) {
        if (fleet->cohorts[i].transition == transition)
            fleet->cohorts[i].transition = 0;
    }
    fleet_tidy(fleet);
}

/* Groups and transitions are numbered from one counter. */
static bool in_use(const struct fleet *fleet, uint32_t id)
{
    for (size_t i = 0; i < fleet->cohort_count; i++) {
        if (fleet->cohorts[i].group == id || fleet->cohorts[i].transition == id)
            return true;
    }
    return false;
}

void fleet_tidy(struct fleet *fleet)
{
    size_t kept = 0;

    for (size_t i = 0; i < fleet->cohort_count; i++) {
        if (fleet->cohorts[i].disks > 0)
            fleet->cohorts[kept++] = fleet->cohorts[i];
    }
    fleet->cohort_count = kept;

    kept = 0;
    for (size_t i = 0; i < fleet->group_count; i++) {
        if (in_use(fleet, fleet->groups[i].id))
            fleet->groups[kept++] = fleet->groups[i];
    }
    fleet->group_count = kept;

    kept = 0;
    for (size_t i = 0; i < fleet->transition_count; i++) {
        if (in_use(fleet, fleet->transitions[i].id))
            fleet->transitions[kept++] = fleet->transitions[i];
    }
    fleet->transition_count = kept;
}

const char *transition_method_name(enum transition_method method)
{
    switch (method) {
    case TRANSITION_EMPTY:
        return "empty-disks";
    case TRANSITION_PARITY:
        return "new-parity";
    default:
        return "re-encode";
    }
}

const char *transition_reason_name(enum transition_reason reason)
{
    switch (reason) {
    case REASON_SETTLED:
        return "low-failure-rate";
    case REASON_AGEING:
        return "rising-failure-rate";
    case REASON_NO_EVIDENCE:
        return "too-little-evidence";
    case REASON_PURGE:
        return "group-too-small";
    case REASON_STRAY:
        return "stray-shards";
    case REASON_RULES:
        return "scheme-not-viable";
    default:
        return "set-by-hand";
    }
}
