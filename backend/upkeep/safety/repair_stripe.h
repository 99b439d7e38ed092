/* What one stripe needs, and giving it that. repair.c and repair_lazy.c choose the order. */
#ifndef TIERFS_UPKEEP_SAFETY_REPAIR_STRIPE_H
#define TIERFS_UPKEEP_SAFETY_REPAIR_STRIPE_H

#include "backend/upkeep/jobs/disk_list.h"
#include "backend/upkeep/jobs/job.h"
#include "backend/upkeep/jobs/walk.h"

/* What holds for one pass over the stripes. */
struct repair_rules {
    struct job *job;
    struct disk_list disk_list;
    int64_t now_ns;
    int64_t delay_ns;
    uint32_t copies;
    int64_t lazy_delay_ns; /* for coded stripes, or -1 unless repair is lazy */
    bool lazy_turn;        /* the regulator allows a stripe that could wait */
};

/* Free it with disk_list_free(&rules.disk_list). */
struct repair_rules repair_rules_for(struct job *job);

/* When the shards of a missing disk are given up on. */
int64_t repair_deadline_ns(const struct disk_info *disk, int64_t delay_ns);

/* Whether something is wrong with the stripe that can be worked on now. */
bool repair_wanted(const struct repair_rules *rules, const struct stripe_info *stripe);

/*
 * Safe from many threads, with no lock held. Returns 0 once the stripe has gone or has all that it
 * can be given. That is durable after the next commit.
 */
int repair_stripe(const struct repair_rules *rules, uint64_t id, struct error *error);

#endif
