/* Finding room, with everything tried before the answer is -ENOSPC. */
#ifndef TIERFS_VOLUME_SPACE_H
#define TIERFS_VOLUME_SPACE_H

#include "backend/volume/core.h"

/* Roughly what an empty file takes in the database. */
#define SPACE_INODE_BYTES 256

/* Without the lock. pool_reserve() for what applications write. */
int space_reserve(struct volume *volume, size_t length);

/* These three unlock. Each is committer_admit(), once the metadata has room for what... */

/* ...adds a file, a name, data or an attribute; */
int space_admit(struct volume *volume);
/* ...changes what is there, and so may make its rows longer or split them; */
int space_admit_change(struct volume *volume);
/* ...deletes. It never lacks room: the change log is given up first (invariant 14). */
int space_admit_removal(struct volume *volume);

/* Unlocks. One step of deleting orphans. False if none is left, or none can be deleted now. */
bool space_delete_orphans(struct volume *volume);

/* Unlocks. meta_shrink() and a commit. -ENOSPC if that would give too little. */
int space_shrink_metadata(struct volume *volume, bool urgent);

/* Without the lock. What could be written, once everything had been reclaimed. */
uint64_t space_available(struct volume *volume);

#endif
