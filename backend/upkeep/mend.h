/* Inside backend/upkeep: what one stripe needs, and giving it that. repair.c chooses the order. */
#ifndef TIERFS_UPKEEP_MEND_H
#define TIERFS_UPKEEP_MEND_H

#include "backend/upkeep/chore.h"
#include "backend/upkeep/survey.h"

/* What holds for one pass over the stripes. */
struct mender {
    struct chore *chore;
    struct roster roster;
    int64_t now_ns;
    int64_t delay_ns;
    uint32_t copies;
    int64_t lazy_delay_ns; /* for coded stripes, or -1 unless repair is lazy */
    bool lazy_turn;        /* the regulator allows a stripe that could wait */
};

/* Free it with roster_free(&mender.roster). */
struct mender mender_for(struct chore *chore);

/* When the shards of a missing disk are given up on. */
int64_t mend_deadline_ns(const struct disk_info *disk, int64_t delay_ns);

/* Whether something is wrong with the stripe that can be worked on now. */
bool mend_wanted(const struct mender *mender, const struct stripe_info *stripe);

/* Safe from many threads. Returns 0 once the stripe has gone or has all that it can be given. */
int mend_stripe(const struct mender *mender, uint64_t id, struct error *error);

#endif
