/*
 * The redundancy groups: which disks share cold stripes, in what scheme, and the transitions that
 * are under way. A grouping is one thread's copy of what is stored, brought in line with the
 * present disks and settings. A fixed `cold.scheme` gives one group, and a transition whenever it
 * changes.
 */
#ifndef TIERFS_UPKEEP_ADAPTIVE_GROUPING_H
#define TIERFS_UPKEEP_ADAPTIVE_GROUPING_H

#include "backend/model/live/fleet.h"
#include "backend/upkeep/jobs/disk_list.h"
#include "backend/upkeep/jobs/walk.h"
#include "backend/volume/maintain.h"

/* Disks that share stripes, and the scheme of their new ones. */
struct redundancy_group {
    struct scheme scheme; /* 1+1 if they are to hold only copies */
    size_t disk_count;
    uint32_t disks[POOL_DISKS_MAX]; /* the active ones, online or not */
};

/* The group that holds the most of a stripe's shards; NULL if none holds any. */
const struct redundancy_group *redundancy_group_of(const struct redundancy_group *groups,
                                                   size_t count, const struct stripe_info *stripe);

struct grouping {
    struct volume *volume;
    struct pool *pool;
    struct disk_list disk_list;
    bool automatic;
    enum stripe_layout layout;
    struct policy policy;
    struct fleet fleet; /* a cohort for each active disk, with the disk's id */
    double today;       /* in days since 1970 */
};

/* Into a grouping that starts as {0}. Stores nothing, so any thread may look. */
int grouping_load(struct volume *volume, struct grouping *grouping);
void grouping_free(struct grouping *grouping);
#define AUTO_GROUPING __attribute__((cleanup(grouping_free)))

/* For the job that has the turn. Runs the planner if the scheme is automatic. */
int grouping_plan(struct grouping *grouping);
/* For the same job. Changes nothing if nothing differs; commits nothing. */
int grouping_save(const struct grouping *grouping);

/* NULL for a disk that is not active. */
struct cohort *grouping_member(const struct grouping *grouping, uint32_t disk);
void grouping_group(const struct grouping *grouping, const struct group *group,
                    struct redundancy_group *disks);

/* Starts a transition, of those of the group's disks that are in none, to the group's scheme. */
uint32_t grouping_open_transition(struct grouping *grouping, uint32_t group, struct scheme from,
                                  enum transition_method method, enum transition_reason reason);

#endif
