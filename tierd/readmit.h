/*
 * Generations that a writer could not read, and so went on without. The newer indexes lack their
 * blobs, which matters if they can be read again after all (invariants 7 and 8).
 */
#ifndef TIERFS_TIERD_READMIT_H
#define TIERFS_TIERD_READMIT_H

#include "tierd/changes.h"

/* Puts the rows of blobs and packs that those need and `head` lacks. Returns 1, or 0 if none. */
int readmit(struct catalog *head, const struct commit_entry *entries, size_t count,
            struct changes *changes, struct error *error);

#endif
