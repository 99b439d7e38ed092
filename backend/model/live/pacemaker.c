/*
 * Each group is reviewed in turn, and the first of these that applies starts a transition:
 * 1. Purge: the group has too few disks for its scheme, so all move to one that suits them.
 * 2. Up: before a capped transition could end, some disks' rate will near what their scheme
 *    tolerates, or their evidence will end. They move, or the whole group does if that is cheaper
 *    or the rest cannot take their shards.
 * 3. Down: the most reliable disks move to a cheaper scheme, if that saves enough. Unlike in the
 *    paper they may do so more than once, as when a pool grows.
 *
 * Disks join an existing group unless a new one saves enough more, since each group narrows the
 * choice of placement. A batch has its own. Last comes the safety valve: a transition that would
 * end too late at its cap becomes urgent.
 *
 * outlook.c says which rate counts for each decision, and policy.c which schemes bear that rate.
 */
#include "backend/model/live/pacemaker.h"

#include <math.h>

#include "backend/model/live/outlook.h"

/* A scheme must take this much less space than the next best to be worth a move or a new group. */
#define LEAST_GAIN 0.02

struct member {
    struct cohort *cohort;
    double rate; /* to enter a scheme */
    bool moves;
};

/* One group under consideration. */
struct review {
    struct fleet *fleet;
    const struct policy *policy;
    double today;
    struct group group;
    struct policy_disks disks;
    struct member *members;
    size_t member_count;
};

/* A group to join, or with an id of 0 one to make. */
typedef struct group destination;

static double efficiency(struct scheme scheme)
{
    return 1 / scheme_overhead(scheme);
}

static bool is_fallback(const struct review *review, struct scheme scheme)
{
    return scheme_equal(scheme, review->policy->fallback);
}

/* The scheme in which a group of this size really writes. */
static struct scheme in_effect(const struct review *review, struct scheme scheme, uint64_t count)
{
    return is_fallback(review, scheme) ? policy_fallback(review->policy, count) : scheme;
}

/* The members that are marked to move. */
struct party {
    struct policy_disks disks;
    double rate;
    double room_left_bytes; /* on the disks that stay */
};

static struct party party_of(const struct review *review)
{
    struct party party = {0};

    for (size_t i = 0; i < review->member_count; i++) {
        const struct member *member = &review->members[i];
        const struct cohort *cohort = member->cohort;
        if (member->moves) {
            party.disks.count += cohort->disks;
            party.disks.bytes_each += cohort->disks * cohort->stored_bytes;
            party.rate = MAX(party.rate, member->rate);
        } else {
            party.room_left_bytes +=
                cohort->disks * (cohort->capacity_bytes - cohort->stored_bytes);
        }
    }
    party.disks.bytes_each /= (double)MAX(party.disks.count, 1);
    return party;
}

/* How ------------------------------------------------------------------------------------------ */

static double cost_bytes(const struct review *review, const struct party *party,
                         enum transition_method method, struct scheme to)
{
    struct scheme from = review->group.scheme;
    double leaving = (double)party->disks.count * party->disks.bytes_each;
    double all_data = (double)review->disks.count * review->disks.bytes_each * efficiency(from);

    switch (method) {
    case TRANSITION_EMPTY:
        return 2 * leaving;
    case TRANSITION_PARITY:
        return all_data * scheme_overhead(to);
    default: /* every stripe with a shard on a leaving disk */
        return MIN(all_data, leaving * from.data) * (1 + scheme_overhead(to));
    }
}

static enum transition_method method_for(const struct review *review, const struct party *party)
{
    if (review->policy->reactive)
        return TRANSITION_REENCODE;
    if (party->disks.count < review->disks.count)
        return TRANSITION_EMPTY;
    return review->policy->keeps_data ? TRANSITION_PARITY : TRANSITION_REENCODE;
}

/* Whether the disks that stay can take the leavers' shards, and remain a group. */
static bool can_leave(const struct review *review, const struct party *party)
{
    uint64_t staying = review->disks.count - party->disks.count;
    uint64_t width = scheme_width(review->group.scheme);

    if (staying == 0)
        return true;
    return (staying > width || review->disks.count < width) &&
           (double)party->disks.count * party->disks.bytes_each <= party->room_left_bytes;
}

static struct scheme weaker(const struct review *review, struct scheme one, struct scheme other)
{
    return policy_tolerated_rate(review->policy, one, review->disks) <
                   policy_tolerated_rate(review->policy, other, review->disks)
               ? one
               : other;
}

static void start(struct review *review, destination to, enum transition_reason reason)
{
    struct fleet *fleet = review->fleet;
    struct party party = party_of(review);
    struct transition transition = {
        .id = ++fleet->last_id,
        .source = review->group.id,
        .from = review->group.scheme,
        .to = to.scheme,
        .method = method_for(review, &party),
        .reason = reason,
        .started_day = review->today,
    };

    transition.left_bytes = cost_bytes(review, &party, transition.method, to.scheme);
    APPEND(fleet->transitions, fleet->transition_count, transition);
    if (!to.id)
        to.id = fleet_add_group(fleet, to.scheme, to.batch);

    double rest_days = transition.left_bytes / (double)party.disks.count /
                       (review->policy->average_io * review->policy->disk_bytes_per_day);
    for (size_t i = 0; i < review->member_count; i++) {
        struct cohort *cohort = review->members[i].cohort;
        if (!review->members[i].moves)
            continue;
        cohort->held =
            weaker(review, cohort->transition ? cohort->held : transition.from, to.scheme);
        cohort->group = to.id;
        cohort->transition = transition.id;
        cohort->rested_day = MAX(cohort->rested_day, review->today) + rest_days;
    }
}

/* Where to ------------------------------------------------------------------------------------- */

/* The most economical other group that is safe for these disks; its id is 0 if there is none. */
static destination best_existing(const struct review *review, double rate, uint64_t count)
{
    destination best = {.scheme = review->policy->fallback};

    for (size_t i = 0; i < review->fleet->group_count; i++) {
        const struct group *group = &review->fleet->groups[i];
        if (group->batch || group->id == review->group.id ||
            efficiency(group->scheme) < efficiency(best.scheme))
            continue;

        struct policy_disks disks = fleet_disks(review->fleet, group->id);
        disks.count += count;
        double viable = policy_viable_rate(review->policy, group->scheme, disks);
        if (is_fallback(review, group->scheme) || (viable > 0 && viable >= rate))
            best = *group;
    }
    return best;
}

static struct scheme own_scheme(const struct review *review, const struct party *party)
{
    struct scheme scheme = policy_cheapest(review->policy, party->rate, party->disks);
    bool narrowed = scheme_equal(scheme, policy_fallback(review->policy, party->disks.count));

    return narrowed || party->disks.count < review->policy->least_group ? review->policy->fallback
                                                                        : scheme;
}

static destination destination_of(const struct review *review, const struct party *party)
{
    destination own = {.scheme = own_scheme(review, party)};

    if (review->group.batch && party->disks.count >= review->policy->least_group) {
        own.batch = true;
        return own;
    }

    destination existing = best_existing(review, party->rate, party->disks.count);
    bool better = efficiency(own.scheme) >= efficiency(existing.scheme) * (1 + LEAST_GAIN);
    return better || (!existing.id && !is_fallback(review, own.scheme)) ? own : existing;
}

static uint64_t disks_after(const struct review *review, const struct party *party, destination to)
{
    return party->disks.count + (to.id ? fleet_disks(review->fleet, to.id).count : 0);
}

static void mark_all(struct review *review, bool moves)
{
    for (size_t i = 0; i < review->member_count; i++)
        review->members[i].moves = moves;
}

/* When ----------------------------------------------------------------------------------------- */

static void rate_members(struct review *review)
{
    for (size_t i = 0; i < review->member_count; i++) {
        struct member *member = &review->members[i];
        member->rate =
            outlook_to_enter(review->policy, member->cohort, review->group.batch, review->today);
    }
}

static bool purge(struct review *review)
{
    uint64_t least = MAX(scheme_width(review->group.scheme), review->policy->least_group / 2);

    if (is_fallback(review, review->group.scheme) || review->disks.count >= least)
        return false;
    rate_members(review);
    mark_all(review, true);

    struct party party = party_of(review);
    start(review, destination_of(review, &party), REASON_PURGE);
    return true;
}

/* Marks the members that their scheme will soon not suit, and returns why, or 0. */
static enum transition_reason mark_endangered(struct review *review)
{
    /* Losing the spare disk is no reason to move: a new one is probably on its way. */
    struct policy_disks disks = review->disks;
    disks.count = MAX(disks.count, scheme_width(review->group.scheme) + 1U);

    double viable = policy_viable_rate(review->policy, review->group.scheme, disks);
    enum transition_reason reason = 0;
    for (size_t i = 0; i < review->member_count; i++) {
        struct member *member = &review->members[i];
        double rate =
            outlook_to_stay(review->policy, member->cohort, review->group.batch, review->today);
        member->moves = rate > viable || viable == 0;
        if (member->moves && reason != REASON_AGEING)
            reason = viable == 0 ? REASON_RULES : isinf(rate) ? REASON_NO_EVIDENCE : REASON_AGEING;
    }
    return reason;
}

static bool go_up(struct review *review)
{
    enum transition_reason reason =
        is_fallback(review, review->group.scheme) ? 0 : mark_endangered(review);

    if (!reason)
        return false;
    rate_members(review);

    struct party few = party_of(review);
    destination to = destination_of(review, &few);
    bool possible =
        can_leave(review, &few) && disks_after(review, &few, to) > scheme_width(to.scheme);
    struct party all = {.disks = review->disks};
    if (!possible || cost_bytes(review, &all, method_for(review, &all), to.scheme) <
                         cost_bytes(review, &few, method_for(review, &few), to.scheme)) {
        mark_all(review, true);
        all = party_of(review);
        to = destination_of(review, &all);
    }
    start(review, to, reason);
    return true;
}

static int by_rate(const void *one, const void *other)
{
    const struct member *a = one;
    const struct member *b = other;

    if (a->rate != b->rate)
        return a->rate < b->rate ? -1 : 1;
    return (a->cohort > b->cohort) - (a->cohort < b->cohort);
}

/* The disks' worth of space that moving the marked members gains; 0 if it is not worth it. */
static double gain_of(const struct review *review, destination *to)
{
    struct party party = party_of(review);

    if (!can_leave(review, &party))
        return 0;
    *to = destination_of(review, &party);

    double now = efficiency(in_effect(review, review->group.scheme, review->disks.count));
    double then = efficiency(to->scheme);
    if (is_fallback(review, to->scheme) || then < now * (1 + LEAST_GAIN))
        return 0;
    return (double)party.disks.count * (then - now);
}

/* Tries the most reliable cohort, the two most reliable and so on, and moves the best party. */
static void go_down(struct review *review)
{
    for (size_t i = 0; i < review->member_count; i++) {
        struct member *member = &review->members[i];
        member->moves = false;
        member->rate =
            outlook_to_go_down(review->policy, member->cohort, review->group.batch, review->today);
    }
    qsort(review->members, review->member_count, sizeof *review->members, by_rate);

    destination best = {0};
    double best_gain = 0;
    size_t best_count = 0;
    for (size_t i = 0; i < review->member_count && isfinite(review->members[i].rate); i++) {
        destination to;
        review->members[i].moves = true;
        double gain = gain_of(review, &to);
        if (gain > best_gain) {
            best = to;
            best_gain = gain;
            best_count = i + 1;
        }
    }
    for (size_t i = 0; i < review->member_count; i++)
        review->members[i].moves = i < best_count;
    if (best_count)
        start(review, best, REASON_SETTLED);
}

static bool is_busy(const struct fleet *fleet, uint32_t group)
{
    for (size_t i = 0; i < fleet->transition_count; i++) {
        if (fleet->transitions[i].source == group)
            return true;
    }
    return false;
}

static void review_group(struct fleet *fleet, const struct policy *policy, double today,
                         struct group group)
{
    AUTO(free) struct member *members = NEW_ARRAY(struct member, fleet->cohort_count);
    struct review review = {fleet, policy, today, group, fleet_disks(fleet, group.id), members, 0};

    for (size_t i = 0; i < fleet->cohort_count; i++) {
        if (fleet->cohorts[i].group == group.id)
            members[review.member_count++].cohort = &fleet->cohorts[i];
    }
    if (review.disks.count > 0 && !purge(&review) && !go_up(&review) && !is_busy(fleet, group.id))
        go_down(&review);
}

double pacemaker_bytes_per_day(const struct fleet *fleet, const struct policy *policy,
                               const struct transition *transition)
{
    double share = transition->urgent || policy->reactive ? 1 : policy->peak_io;

    return share * policy->disk_bytes_per_day * (double)fleet_transition_disks(fleet, transition);
}

/*
 * Whether some disks will outgrow their old scheme before a capped transition ends. It goes by the
 * lower bound, or one unlucky month of a batch would start a storm.
 */
static bool would_be_late(const struct fleet *fleet, const struct policy *policy,
                          const struct transition *transition, double today)
{
    double days = transition->left_bytes / pacemaker_bytes_per_day(fleet, policy, transition);
    struct policy_disks disks = {.count = fleet_transition_disks(fleet, transition)};

    for (size_t i = 0; i < fleet->cohort_count; i++) {
        const struct cohort *cohort = &fleet->cohorts[i];
        if (cohort->transition != transition->id || scheme_equal(cohort->held, transition->to))
            continue;

        disks.bytes_each = cohort->stored_bytes;
        double rate = outlook_over(cohort, true, today, days).lower;
        if (isfinite(rate) && rate > policy_tolerated_rate(policy, cohort->held, disks))
            return true;
    }
    return false;
}

void pacemaker_plan(struct fleet *fleet, const struct policy *policy, double today)
{
    fleet_tidy(fleet);
    for (size_t i = 0, count = fleet->group_count; i < count; i++)
        review_group(fleet, policy, today, fleet->groups[i]);
    fleet_tidy(fleet);

    for (size_t i = 0; i < fleet->transition_count; i++) {
        struct transition *transition = &fleet->transitions[i];
        transition->urgent = false;
        transition->urgent = would_be_late(fleet, policy, transition, today);
    }
}
