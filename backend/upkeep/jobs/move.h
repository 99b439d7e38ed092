/* The two ways in which tasks move data. Both are throttled and counted. */
#ifndef TIERFS_UPKEEP_JOBS_MOVE_H
#define TIERFS_UPKEEP_JOBS_MOVE_H

#include "backend/upkeep/jobs/job.h"
#include "backend/upkeep/jobs/walk.h"

/* If the stripe is not settled, seals it, commits and reads it anew. -ESTALE if it has gone. */
int move_settle(struct job *job, struct stripe_info *stripe, struct error *error);

/* pool_move(): whole shards, without touching the file tables. */
int move_shards(struct job *job, const struct stripe_info *stripe, const uint32_t *disks,
                struct error *error);

/*
 * Copies the live bytes of sealed segments, which lie in `stream`, to new ones, and commits. With
 * `may_fetch`, the backup supplies what the disks cannot; never use that while holding `rewriting`,
 * which writers wait for. Sets `lost` if some bytes could not be had; the rest are moved anyway.
 */
int move_live(struct job *job, const uint64_t *segments, size_t count, enum pool_stream stream,
              bool may_fetch, bool *lost, struct error *error);
/* The same for ranges of files, but without a commit or the backup. Under `rewriting`. */
int move_ranges(struct job *job, const struct volume_range *ranges, size_t count,
                enum pool_stream stream, struct error *error);

/* Whether rewritten data would get all its copies (invariant 9). */
bool move_is_safe(const struct job *job);

#endif
