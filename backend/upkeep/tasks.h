/* Inside backend/upkeep: the state of all its parts, and running their tasks. */
#ifndef TIERFS_UPKEEP_TASKS_H
#define TIERFS_UPKEEP_TASKS_H

#include "backend/upkeep/adaptive/adaptive.h"
#include "backend/upkeep/classes/heat.h"
#include "backend/upkeep/safety/safety.h"
#include "backend/upkeep/space/compactor.h"
#include "backend/upkeep/upkeep.h"

struct upkeep {
    /* Borrowed. */
    struct volume *volume;
    struct pool *pool;
    struct settings *settings;

    struct scheduler scheduler;
    struct safety safety;
    struct adaptive adaptive;
    struct compactor compactor;
    struct heat heat;
    struct background *background; /* NULL unless its threads run */
};

/*
 * A round: each task once, for the job that has the turn. A task that fails does not hold up the
 * others, and the first failure is returned.
 */
int tasks_run_round(struct upkeep *upkeep, struct job *job, struct error *error);

typedef int tasks_work(struct upkeep *upkeep, struct job *job, struct error *error);

/* For a command. Waits for the turn, runs `work` until no change interrupts it, and commits. */
int tasks_perform(struct upkeep *upkeep, struct job *job, tasks_work *work, struct error *error);

/* Repairs and drains, then drops the disks that this has emptied. */
tasks_work tasks_drain;

#endif
