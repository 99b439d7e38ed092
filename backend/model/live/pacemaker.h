/*
 * The adaptive planner, after Kadekodi et al., "PACEMAKER: Avoiding HeART attacks in storage
 * clusters with disk-adaptive redundancy". The live pool and the replay both run it.
 */
#ifndef TIERFS_MODEL_LIVE_PACEMAKER_H
#define TIERFS_MODEL_LIVE_PACEMAKER_H

#include "backend/model/live/fleet.h"

/*
 * Starts the transitions that are due, at most one from each group, and sets or clears `urgent` on
 * all. The caller carries them out, keeps `left_bytes` current and ends them with fleet_finish().
 */
void pacemaker_plan(struct fleet *fleet, const struct policy *policy, double today);

/* The most that a transition may read and write in a day. */
double pacemaker_bytes_per_day(const struct fleet *fleet, const struct policy *policy,
                               const struct transition *transition);

#endif
