/* Turns a snapshot into the records of a view, a few at a time. It never needs the lock. */
#ifndef TIERFS_VOLUME_VIEW_WALK_H
#define TIERFS_VOLUME_VIEW_WALK_H

#include "backend/volume/maintain.h"

struct view_walk;

/* Borrows the snapshot. `since` is 0 for a full view. `classify` may be NULL. */
struct view_walk *view_walk_new(struct sql *snapshot, uint64_t since, volume_classifier *classify,
                                void *context);
void view_walk_free(struct view_walk *walk);

/* Appends the records of at most one row, which may be none. Not once the walk is over. */
int view_walk_step(struct view_walk *walk, struct buffer *records);
bool view_walk_is_over(const struct view_walk *walk);

#endif
