/* Redundancy for cold data that follows `cold.scheme`, and with "auto" the disks' failure rates. */
#ifndef TIERFS_UPKEEP_ADAPTIVE_ADAPTIVE_H
#define TIERFS_UPKEEP_ADAPTIVE_ADAPTIVE_H

#include "backend/upkeep/adaptive/grouping.h"
#include "backend/upkeep/jobs/job.h"

/* What transitions remember between runs. The groups and transitions themselves are stored. */
struct adaptive {
    struct mutex lock;
    struct error stuck; /* under the lock: why they make no progress, or an empty message */

    /* These belong to the job that has the turn. */
    int64_t planned_ns; /* when, and in which configuration version, the planner last ran */
    uint64_t planned_version;
    int64_t paid_ns;     /* when transitions were last within their cap; on clock_monotonic_ns() */
    uint64_t owed_bytes; /* moved since then */
};

void adaptive_init(struct adaptive *adaptive);
void adaptive_destroy(struct adaptive *adaptive);

/* In transition.c. */
int transition_task(struct adaptive *adaptive, struct job *job, struct error *error);

/* The rest is safe from any thread, and stores nothing. */

/*
 * Where new cold stripes go: each lies wholly within one group. No disk is in two. A fixed scheme
 * gives one group of all the disks. Does no data I/O. The caller frees the array.
 */
int adaptive_groups(struct volume *volume, struct redundancy_group **groups, size_t *count);

/* While one runs, stripes that it has half emptied are not worth compacting or levelling. */
bool adaptive_in_transition(struct volume *volume);

/*
 * Times are seconds since 1970.
 *
 *   scheme       `cold.scheme` as it is set
 *   groups       [{scheme, disks}]; "1+1" for disks that hold only copies
 *   transitions  [{from, to, disks, method, reason, urgent, done_bytes, left_bytes,
 *                  bytes_per_second, started_at, finishes_at}]; bytes are those read and written
 *   error        why they are stuck, or null
 */
json_t *adaptive_json(struct adaptive *adaptive, struct volume *volume);

#endif
