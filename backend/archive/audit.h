/* Checks that find what a restore would reject, without restoring (invariant 12). */
#ifndef TIERFS_ARCHIVE_AUDIT_H
#define TIERFS_ARCHIVE_AUDIT_H

#include "backend/archive/blob.h"
#include "backend/base/map.h"

/* The blobs of an index, by pack, at about a byte each. */
struct audit;

/* `index` must outlive it. */
int audit_open(struct catalog *index, struct audit **audit, struct error *error);
void audit_close(struct audit *audit);
DEFINE_AUTO(audit_close)

/*
 * From any thread: downloads a pack, authenticates every byte, and decodes each of its blobs and
 * compares it with its hash. If a delta fails through a base in another pack, this one is not to
 * blame, and `*other` is set to that one; else to 0. A delta whose base is archived is passed over.
 */
int audit_pack(const struct audit *audit, uint64_t pack, uint64_t *other, struct error *error);

/*
 * Decodes the catalog's rows, and checks that what they refer to is there. It skips the runs whose
 * ids are in `sound` and adds those that pass, so give it generations oldest first.
 */
int audit_catalog(struct catalog *catalog, struct map *sound, struct error *error);

#endif
