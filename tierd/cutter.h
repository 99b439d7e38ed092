/* Replaces the pieces of a file that a view touches. The work follows the change, not the file. */
#ifndef TIERFS_TIERD_CUTTER_H
#define TIERFS_TIERD_CUTTER_H

#include "tierd/reducer.h"

/* Starts with the first two fields set and the rest zero. */
struct cutter {
    const struct intake *intake;
    struct reducer *reducer;
    uint64_t done_bytes;
    struct intake_file file;
    struct buffer pending; /* bytes that are read but not yet cut */
    uint64_t pending_offset;
};

void cutter_free(struct cutter *cutter);
#define AUTO_CUTTER __attribute__((cleanup(cutter_free)))

/* Bytes that the pool has lost become pieces of blob 0, so that one file cannot stop the backup. */
int cutter_cut_files(struct cutter *cutter, struct error *error);
/* Asks again for the bytes of the head's pieces of blob 0. */
int cutter_retry_missing(struct cutter *cutter, struct error *error);

#endif
