/* A scrub on request, and the record of the last one. Safe from any thread. */
#ifndef TIERFS_UPKEEP_SAFETY_SCRUB_H
#define TIERFS_UPKEEP_SAFETY_SCRUB_H

#include "backend/upkeep/jobs/job.h"

/* From the first stripe to the last. Needs no turn. The caller commits the record of it. */
int scrub_all(struct job *job, struct error *error);

struct scrub_status {
    int64_t finished_ns; /* of the last one; 0 if there was none */
    int64_t due_ns;      /* of the next; may be NEVER */
    uint64_t bad_blocks; /* that the last one found */
    uint64_t healed_blocks;
};

struct scrub_status scrub_status(struct volume *volume);

#endif
