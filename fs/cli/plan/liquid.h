/* `tierfs plan liquid --simulate`, for plan_liquid.c. */
#ifndef TIERFS_CLI_PLAN_LIQUID_H
#define TIERFS_CLI_PLAN_LIQUID_H

#include "backend/model/planner/liquid.h"
#include "fs/cli/plan/plan.h"

/* The paper gives repair rates in gigabits a second. */
#define PLAN_GBPS(bytes_a_second) ((bytes_a_second)*8 / 1e9)

/* Reads the simulator's own options. Fixed-rate repair is simulated with `cycle`. */
int plan_liquid_simulate(struct plan_reader *reader, const struct liquid *liquid, double cycle);

#endif
