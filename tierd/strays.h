/*
 * Kept generations that the head's index does not cover: ones whose record was away during a prune,
 * that a writer could not read and went on without, or that are of another history. They are read
 * through older indexes, so the packs that those name must stay (invariants 7 and 13).
 */
#ifndef TIERFS_TIERD_STRAYS_H
#define TIERFS_TIERD_STRAYS_H

#include "tierd/survey.h"

enum strays_outcome {
    STRAYS_SETTLED,
    STRAYS_KEEPS_CHANGED, /* other generations are kept now, so the marks are out of date */
};

/*
 * Once survey->live has the kept generations' blobs. Sets `borrowed` and `stray_lost_blobs`.
 * Returns an enum strays_outcome, or an error.
 */
int strays_find(struct survey *survey, struct publisher *publisher, bool drop_damaged,
                struct error *error);

#endif
