/* The packs that a restore has found in an archive class: asks for them, and waits. Thread-safe. */
#ifndef TIERFS_RESTORE_THAW_H
#define TIERFS_RESTORE_THAW_H

#include "backend/archive/blob.h"
#include "backend/base/progress.h"

struct thaw;

struct thaw *thaw_new(struct object_store *store);
void thaw_free(struct thaw *thaw);

/* Asks for each archived pack among these, once. */
int thaw_request(struct thaw *thaw, const struct blob_frames *frames, struct error *error);
/* Whether one of these is known to be thawing, so that reading it now is no use. */
bool thaw_is_pending(struct thaw *thaw, const struct blob_frames *frames);

/* For these two, no request may be running. */

/* A line on what there is to wait for, which the caller frees; NULL if nothing. */
char *thaw_describe(struct thaw *thaw);
/* Returns once every pack that was asked for is readable, or gone. */
int thaw_wait(struct thaw *thaw, const struct progress *progress, struct error *error);

#endif
