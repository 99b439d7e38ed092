/* At the end of a period: from popularity to hot, warm and cold. */
#ifndef TIERFS_UPKEEP_CLASSES_RANK_H
#define TIERFS_UPKEEP_CLASSES_RANK_H

#include "backend/upkeep/classes/heat.h"

struct rank_outcome {
    uint64_t last_inode; /* of all files */
    bool any_used;       /* some file still has a row in the table of heat */
};

/* Gives the class of its rank to each file that was used. For the job with the turn. */
int rank_files(struct heat *heat, uint64_t period, struct rank_outcome *outcome,
               struct error *error);

#endif
