/* The mark of a prune's mark and sweep: which blobs are needed, and so how much of each pack. */
#ifndef TIERFS_TIERD_MARK_H
#define TIERFS_TIERD_MARK_H

#include "tierd/survey.h"

/*
 * After keep_choose(). What an interrupted push has sent counts as needed. It may keep more
 * generations, for the sake of their indexes; or, with `drop_damaged`, fewer.
 */
int mark_live_blobs(struct survey *survey, struct publisher *publisher, bool drop_damaged,
                    struct error *error);

#endif
