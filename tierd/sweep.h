/* The steps of a prune that delete. None of them writes to the store (invariant 14). */
#ifndef TIERFS_TIERD_SWEEP_H
#define TIERFS_TIERD_SWEEP_H

#include "tierd/prune.h"

/* Deletes the records of the generations that are not kept. */
int sweep_generations(struct publisher *publisher, const struct survey *survey,
                      struct prune_totals *totals, struct error *error);
/* The same for the one at this index, which is then no longer kept. */
int sweep_generation(struct publisher *publisher, struct survey *survey, size_t at,
                     struct prune_totals *totals, struct error *error);
/* Before anything is forgotten or deleted, a second listing must show only the kept generations. */
int sweep_confirm(struct publisher *publisher, const struct survey *survey, struct error *error);

/*
 * Deletes the objects that have been unneeded for backup.grace. With `abandoned`, that includes
 * packs that the head's index names but no generation needs; and those in the map, which no
 * generation ever named, go at once.
 */
int sweep_objects(struct publisher *publisher, const struct survey *survey,
                  const struct map *abandoned, struct prune_totals *totals, struct error *error);

#endif
