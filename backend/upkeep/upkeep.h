/*
 * Upkeep: all that keeps a pool whole without being asked, and the same work on request.
 *
 *   tasks.c      the table of tasks, which background.c runs for a mount
 *   classes/     heat and classes, and the media and schemes that follow from them
 *   space/       compaction, defragmenting, and levelling the disks
 *   adaptive/    redundancy groups, and transitions between schemes
 *   safety/      keeping data safe: repair, scrub, and the disks' health
 *   jobs/        what all tasks use: jobs, the throttle, the disk list, and moving data
 *
 * Every function is safe from any thread. Long work reports to `progress`, which may be NULL, and
 * gives -ECANCELED when told to stop; what it had finished by then is kept.
 */
#ifndef TIERFS_UPKEEP_UPKEEP_H
#define TIERFS_UPKEEP_UPKEEP_H

#include <jansson.h>

#include "backend/base/progress.h"
#include "backend/upkeep/jobs/tally.h"
#include "backend/volume/maintain.h"

struct upkeep;

/* Borrows `volume` and becomes its reclaim hook. Starts no thread. */
int upkeep_start(struct volume *volume, struct upkeep **upkeep, struct error *error);
/* For a mount: from now on the work is done as it falls due. Does nothing on a read-only pool. */
int upkeep_background(struct upkeep *upkeep, struct error *error);
/* Stops within one step of I/O. Nothing else may still be using upkeep or writing to the volume. */
void upkeep_stop(struct upkeep *upkeep);
DEFINE_AUTO(upkeep_stop)

/* Call after changing a setting or a disk: the background work is planned anew. */
void upkeep_wake(struct upkeep *upkeep);

/* For classes/classes.h. It lasts as long as `upkeep`. */
struct heat *upkeep_heat(struct upkeep *upkeep);

/*
 * Does all pending work now, without waiting for `repair.delay`, and commits. Work that cannot be
 * done for want of disks, space or a backup is not an error: upkeep_health() shows what is left.
 */
int upkeep_run(struct upkeep *upkeep, const struct progress *progress, struct upkeep_tally *tally,
               struct error *error);

/* Checks every copy of everything, labels and metadata too, and heals what it can. */
int upkeep_scrub(struct upkeep *upkeep, const struct progress *progress, struct upkeep_tally *tally,
                 struct error *error);

/*
 * These come before a report on the pool's health, so that it rests on what the disks hold. The
 * first sees that the disks are there, and compares those that have just come online with the map.
 * The second reads the unverified shards, unless they are so many that they are left to upkeep.
 */
void upkeep_list_disks(struct upkeep *upkeep);
void upkeep_verify_if_quick(struct upkeep *upkeep);

struct upkeep_check {
    bool quick; /* leaves the file data unread */
    volume_complainer *complain;
    void *context;
    uint64_t problems; /* out */
};

/* Checks the metadata against itself and the disks. Finishes crash recovery; repairs only labels.
 */
int upkeep_fsck(struct upkeep *upkeep, struct upkeep_check *check, const struct progress *progress,
                struct error *error);

/*
 * The state of the local copies. Reads no file data. Times are seconds since 1970, or null.
 *
 *   healthy           no disk is missing or read-only, and everything has its full redundancy
 *   disks             as upkeep_disks_json() in disks.h, with facts_annotate()
 *   missing_disks     not online, and not declared failed
 *   degraded_bytes    file data with fewer shards than it should have, but enough
 *   unverified_bytes  file data with a shard that its disk may have lost, until that is read
 *   lost_bytes        file data with too few: only a backup or a returning disk can supply it
 *   unreadable_files  {count, paths}: reading them gives EIO; at most 100 paths
 *   metadata          {mirrors, wanted_mirrors}
 *   repair            {starts_at: while waiting out `repair.delay`, error: why it is stuck}
 *   scrub             {finished_at, due_at, running, bad_blocks, healed_blocks: of the last one}
 *   redundancy        as adaptive_json() in adaptive/adaptive.h
 *   work              [{task, done_bytes, total_bytes}]: what is running now
 *   totals            upkeep_tally_json() of all work since the pool was opened
 */
json_t *upkeep_health(struct upkeep *upkeep);

#endif
