/*
 * Disks as the adaptive planner sees them, whether 12 in a pool or 100,000 in a replay.
 *
 * A cohort is disks of one model and age, down to a single disk. A group is the cohorts that share
 * stripes of one scheme. A cohort joins its new group when a transition starts, and remembers the
 * scheme that its old data is in until the transition ends.
 */
#ifndef TIERFS_MODEL_LIVE_FLEET_H
#define TIERFS_MODEL_LIVE_FLEET_H

#include "backend/model/live/curve.h"
#include "backend/model/live/policy.h"

/* The numbers of both are stored. */
enum transition_method {
    TRANSITION_EMPTY = 1,  /* type 1: the leaving disks' shards move within their old group */
    TRANSITION_PARITY = 2, /* type 2: data shards stay, and only parity is written */
    TRANSITION_REENCODE = 3,
};

enum transition_reason {
    REASON_SETTLED = 1, /* infancy is over, or a cheaper scheme has become safe */
    REASON_AGEING = 2,
    REASON_NO_EVIDENCE = 3,
    REASON_PURGE = 4,
    REASON_RULES = 5, /* the scheme is no longer viable at any rate */
    REASON_BY_HAND = 6,
    REASON_STRAY = 7, /* a repair had to put shards outside their group */
};

struct cohort {
    uint32_t id;
    uint32_t disks;
    struct curve *curve; /* borrowed; NULL if the model or the age is unknown */
    double born_day;
    double stored_bytes; /* on each disk */
    double capacity_bytes;
    bool canary; /* stays in the fallback scheme, to show later disks what is coming */
    uint32_t group;
    uint32_t transition; /* 0 if none */
    struct scheme held;  /* during one, the weakest scheme that may still have data here */
    double rested_day;   /* when its transitions so far will have come down to the average I/O */
};

struct group {
    uint32_t id;
    struct scheme scheme;
    bool batch; /* disks that came at once: they move together, and no others join them */
};

struct transition {
    uint32_t id;
    uint32_t source; /* the group whose bandwidth it uses; that may be gone */
    struct scheme from;
    struct scheme to;
    enum transition_method method;
    enum transition_reason reason;
    bool urgent; /* the safety valve: at the capped rate, data would be under-protected */
    double started_day;
    double left_bytes; /* to read and write: estimated at first, then kept by the executor */
    /* For a live pool's executor alone. */
    uint64_t done_bytes;
    uint64_t last_stripe; /* the newest there was at the start */
};

/* Starts as {0}. Adding to an array moves it. */
struct fleet {
    struct cohort *cohorts; /* when not all can move at once, the earlier go first */
    size_t cohort_count;
    struct group *groups;
    size_t group_count;
    struct transition *transitions;
    size_t transition_count;
    uint32_t last_id; /* of groups and transitions */
};

void fleet_free(struct fleet *fleet);
#define AUTO_FLEET __attribute__((cleanup(fleet_free)))

/* NULL if there is none. */
struct group *fleet_group(const struct fleet *fleet, uint32_t id);
struct transition *fleet_transition(const struct fleet *fleet, uint32_t id);

uint32_t fleet_add_group(struct fleet *fleet, struct scheme scheme, bool batch);
/* The group that single new disks join: the one in the fallback scheme, made if need be. */
uint32_t fleet_home(struct fleet *fleet, const struct policy *policy);
struct policy_disks fleet_disks(const struct fleet *fleet, uint32_t group);

/* The disks whose bandwidth a transition may draw on. No disk counts for two transitions. */
uint64_t fleet_transition_disks(const struct fleet *fleet, const struct transition *transition);
void fleet_finish(struct fleet *fleet, uint32_t transition);

/* Drops the cohorts, groups and transitions that have no disks. */
void fleet_tidy(struct fleet *fleet);

/* Words for JSON. */
const char *transition_method_name(enum transition_method method);
const char *transition_reason_name(enum transition_reason reason);

#endif
