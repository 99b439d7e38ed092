/*
 * What tierd last found out about the backup, kept in the pool. With it `status` needs no running
 * tierd, and no guess, to say whether the backup is whole (invariant 12). Safe from any thread.
 */
#ifndef TIERFS_SERVICE_FINDINGS_H
#define TIERFS_SERVICE_FINDINGS_H

#include "backend/base/wire.h"
#include "backend/volume/volume.h"

struct findings;

/* Borrows `volume`. */
struct findings *findings_open(struct volume *volume);
void findings_close(struct findings *findings);

/* The changes that these make join the volume's running transaction. */

/* The pool has another backup now. */
int findings_forget(struct findings *findings);
/* tierd may be about to publish a generation, of which nothing is known until it reports. */
int findings_expect_generation(struct findings *findings);
/* tierd has published a view, so it has been in touch with the backup. */
void findings_note_push(struct findings *findings);
void findings_take_report(struct findings *findings, const json_t *report);

/*
 * A new object with `state` and `last_error` as of the last attempt, and the newest generation's
 * `generation`, `missing_bytes` and `lost_blobs`. What is not known is left out.
 */
json_t *findings_get(struct findings *findings);

#endif
