/* Adding a generation to the backup. For the thread whose turn it is, after head_check(). */
#ifndef TIERFS_TIERD_PUBLISH_H
#define TIERFS_TIERD_PUBLISH_H

#include "tierd/publisher.h"

/* Starts the next commit record, with what an interrupted upload left. */
int publish_begin(struct publisher *publisher, struct commit *commit, struct changes **changes,
                  struct error *error);
/* For the new generation's packs. The caller finishes it before publish_finish(). */
struct packer *publish_packer(struct publisher *publisher, const struct commit *commit);

enum publish_outcome {
    PUBLISH_UNCHANGED, /* nothing differed from the head, so no generation was made */
    PUBLISH_DONE,
};

/*
 * Makes the changes, and every pack sent since the head, the new head. Returns an enum
 * publish_outcome, or an error. The caller then stores publisher_state() in the pool.
 */
int publish_finish(struct publisher *publisher, struct commit *commit, struct changes *changes,
                   struct error *error);

#endif
