/* How much work a job has done, or all jobs together. */
#ifndef TIERFS_UPKEEP_JOBS_TALLY_H
#define TIERFS_UPKEEP_JOBS_TALLY_H

#include <jansson.h>
#include <stdint.h>

/* In bytes of I/O for stripes, and of file data for the rest. */
struct upkeep_tally {
    uint64_t repaired_bytes;  /* shards that were missing */
    uint64_t moved_bytes;     /* sound shards, to drain or level disks */
    uint64_t rewritten_bytes; /* live data, to compact it or get it away from damage */
    uint64_t encoded_bytes;   /* file data, from copies to stripes or back */
    uint64_t fetched_bytes;   /* from the backup */
    uint64_t checked_bytes;
    uint64_t bad_blocks; /* labels and database pages too */
    uint64_t healed_blocks;
    uint64_t swept_files;
    uint64_t skipped_shards; /* by a scrub, because their disks were away */
};

void upkeep_tally_add(struct upkeep_tally *sum, const struct upkeep_tally *more);
json_t *upkeep_tally_json(const struct upkeep_tally *tally);

#endif
