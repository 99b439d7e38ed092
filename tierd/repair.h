/* Uploading again what the bucket has lost or spoilt. */
#ifndef TIERFS_TIERD_REPAIR_H
#define TIERFS_TIERD_REPAIR_H

#include "tierd/survey.h"

struct repair_totals {
    uint64_t objects; /* that were found missing or damaged */
    uint64_t repaired_blobs;
    uint64_t lost_blobs;  /* that kept generations need, and the pool no longer has */
    bool newest_has_lost; /* the head itself needs one of those */
};

/* Puts back damaged commit records from the index cache, and marks their entries readable. */
int repair_commits(struct publisher *publisher, struct commit_entry *entries, size_t count,
                   struct repair_totals *totals, struct error *error);

/*
 * Puts back the kept generations' catalog objects from the local copies. Those of the head are
 * downloaded and compared, since pruning leaves the backup resting on them; with `all`, every one.
 */
int repair_catalogs(struct publisher *publisher, const struct survey *survey, bool all,
                    struct repair_totals *totals, struct error *error);

/*
 * Marks the packs that are known to be spoilt, though the listing does not show it. With `download`
 * it checks each pack that is not archived, as a restore would.
 */
int repair_check_packs(struct publisher *publisher, struct survey *survey, bool download,
                       struct error *error);
/* Once a generation says which of their blobs are lost. */
int repair_forget_notes(struct publisher *publisher, struct error *error);

/*
 * Stores again, under its old number, each needed blob that a damaged pack has made unreadable:
 * from the pool, or from what is left in the pack. Likewise each blob of a file that has turned
 * hot, if its chain is too long for that. A pack that is no longer needed afterwards is left with
 * no live bytes. The blobs that are to be had from neither go in `lost`, and are marked so in
 * `changes`.
 */
int repair_blobs(struct publisher *publisher, struct survey *survey, struct packer *packer,
                 struct changes *changes, struct marks *lost, struct repair_totals *totals,
                 struct error *error);

#endif
