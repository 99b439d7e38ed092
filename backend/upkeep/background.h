/* Inside backend/upkeep: the threads that do a mount's upkeep as it falls due. */
#ifndef TIERFS_UPKEEP_BACKGROUND_H
#define TIERFS_UPKEEP_BACKGROUND_H

#include "backend/upkeep/upkeep.h"

struct background;

/* Borrows `upkeep`. After a failure, its scheduler may have been stopped. */
int background_start(struct upkeep *upkeep, struct background **background, struct error *error);
/* Stops the scheduler, waits for both threads and frees. */
void background_stop(struct background *background);

#endif
