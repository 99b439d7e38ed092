/* References (files.h), and the deletion of inodes that have neither links nor references. */
#ifndef TIERFS_VOLUME_ORPHAN_H
#define TIERFS_VOLUME_ORPHAN_H

#include "backend/volume/node.h"

void orphan_retain(struct volume *volume, uint64_t inode);
/* Drops references, then does as orphan_consider(). */
int orphan_release(struct volume *volume, uint64_t inode, uint64_t count);

/*
 * Deletes the inode if nothing links or refers to it; a large one is left to orphan_step(). The
 * node may be freed.
 */
int orphan_consider(struct volume *volume, struct node *node);

/* Does a little of the deleting that is left. With none, it clears `volume->orphans_waiting`. */
int orphan_step(struct volume *volume);

#endif
