/*
 * Kept generations that the head's index does not cover: ones whose record was away during a prune,
 * that a writer could not read and went on without, or that are of another history. They are read
 * through older indexes, so the packs that those name must stay (invariants 7 and 13).
 */
#ifndef TIERFS_TIERD_STRAYS_H
#define TIERFS_TIERD_STRAYS_H

#include "tierd/survey.h"

/*
 * Once survey->live has the kept generations' blobs. Sets `borrowed` and `stray_lost_blobs`.
 * Returns 1 if it has changed which generations are kept, else 0.
 */
int strays_find(struct survey *survey, struct publisher *publisher, bool drop_damaged,
                struct error *error);

#endif
