/* Redundancy for cold data that follows `cold.scheme`, and with "auto" the disks' failure rates. */
#ifndef TIERFS_UPKEEP_ADAPTIVE_ADAPTIVE_H
#define TIERFS_UPKEEP_ADAPTIVE_ADAPTIVE_H

#include "backend/model/live/scheme.h"
#include "backend/pool/stripes.h"
#include "backend/upkeep/upkeep.h"

/* Disks that share stripes, and the scheme of their new ones. */
struct redundancy_group {
    struct scheme scheme; /* 1+1 if they are to hold only copies */
    size_t disk_count;
    uint32_t disks[POOL_DISKS_MAX]; /* the active ones, online or not */
};

/*
 * Where new cold stripes go: each lies wholly within one group. No disk is in two. A fixed scheme
 * gives one group of all the disks. Does no data I/O. The caller frees the array.
 */
int adaptive_groups(struct upkeep *upkeep, struct redundancy_group **groups, size_t *count);

/* The group that holds the most of a stripe's shards; NULL if none holds any. */
const struct redundancy_group *adaptive_group_of(const struct redundancy_group *groups,
                                                 size_t count, const struct stripe_info *stripe);

/* While one runs, stripes that it has half emptied are not worth compacting or levelling. */
bool adaptive_in_transition(struct upkeep *upkeep);

/*
 * Times are seconds since 1970.
 *
 *   scheme       `cold.scheme` as it is set
 *   groups       [{scheme, disks}]; "1+1" for disks that hold only copies
 *   transitions  [{from, to, disks, method, reason, urgent, done_bytes, left_bytes,
 *                  bytes_per_second, started_at, finishes_at}]; bytes are those read and written
 *   error        why they are stuck, or null
 */
json_t *adaptive_json(struct upkeep *upkeep);

#endif
