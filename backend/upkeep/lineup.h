/* Inside backend/upkeep: the disks' groups and transitions, brought in line with the settings. */
#ifndef TIERFS_UPKEEP_LINEUP_H
#define TIERFS_UPKEEP_LINEUP_H

#include "backend/model/live/fleet.h"
#include "backend/upkeep/adaptive.h"
#include "backend/upkeep/survey.h"

struct lineup {
    struct upkeep *upkeep;
    struct roster roster;
    bool automatic;
    enum stripe_layout layout;
    struct policy policy;
    struct fleet fleet; /* a cohort for each active disk, with the disk's id */
    double today;       /* in days since 1970 */
};

/* Into a lineup that starts as {0}. Stores nothing, so any thread may look. */
int lineup_load(struct upkeep *upkeep, struct lineup *lineup);
void lineup_free(struct lineup *lineup);
#define AUTO_LINEUP __attribute__((cleanup(lineup_free)))

/* For the chore that has the turn. Runs the planner if the scheme is automatic. */
int lineup_plan(struct lineup *lineup);
/* For the same chore. Changes nothing if nothing differs; commits nothing. */
int lineup_save(const struct lineup *lineup);

/* NULL for a disk that is not active. */
struct cohort *lineup_member(const struct lineup *lineup, uint32_t disk);
void lineup_group(const struct lineup *lineup, const struct group *group, struct cold_group *disks);

/* Starts a transition, of those of the group's disks that are in none, to the group's scheme. */
uint32_t lineup_open(struct lineup *lineup, uint32_t group, struct scheme from,
                     enum transition_method method, enum transition_reason reason);

#endif
