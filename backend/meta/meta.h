/*
 * meta.db: one SQLite database, mirrored over the pool's disks, with one running transaction.
 *
 * The owner has one lock, "the lock" below, under which all SQL runs. SQL writes only to memory.
 * One thread at a time commits (commit.h), and lets go of the lock while the disks sync. There is
 * no rollback: check first, then change.
 */
#ifndef TIERFS_META_META_H
#define TIERFS_META_META_H

#include "backend/base/bytes.h"
#include "backend/base/progress.h"
#include "backend/meta/store/info.h"
#include "backend/meta/tables/sql.h"
#include "backend/pool/pool.h"

struct meta;

/* Makes and commits the database of a pool from pool_create(), with the pool's settings. */
int meta_create(struct pool *pool, struct meta **meta, struct error *error);

/* Both may be NULL. */
struct meta_options {
    /* The path of the disk whose history is to go on. */
    const char *pick;
    /* The number or path of a disk that is being failed or removed, so no salvage waits for it. */
    const char *giving_up;
};

/*
 * Opens the newest copy, recovers from a crash, migrates, and loads the pool's map and settings.
 * A database older than the disks, or disks that ran apart, are refused (-ESTALE), unless one is
 * picked.
 */
int meta_open(struct pool *pool, struct meta_options options, struct meta **meta,
              struct error *error);
/* Returns `code`, a failure to load. If a salvage is waiting for a disk, the message becomes that.
 */
int meta_explain_wait(const struct meta *meta, int code, struct error *error);

/* Commits nothing. Before pool_close(). */
void meta_close(struct meta *meta);
DEFINE_AUTO(meta_close)

struct sql *meta_sql(struct meta *meta);

/*
 * Under the lock. A statement that meets a page which is lost on every mirror has the database
 * salvaged (salvage.h). This does it for pages that a snapshot or a scrub has met.
 */
int meta_salvage(struct meta *meta);
/*
 * Under the lock, with no commit being made. Rewrites the database without its free pages, if those
 * are many, so that the next commit gives their space to data. Everything waits meanwhile, so
 * unless it is `urgent` that is done only to a small one. If it was, that counts as a
 * salvage.
 */
int meta_shrink(struct meta *meta, bool urgent, bool *shrunk);
/* Under the lock. Rises with each salvage. */
uint64_t meta_salvages(const struct meta *meta);
/* From any thread. Rises whenever a page is found lost. */
uint64_t meta_losses(struct meta *meta);

/*
 * Under the lock, before each operation. How much is left of the room that the last commit set
 * aside, once `unwritten_bytes` are in the tables too.
 */
int meta_room(struct meta *meta, uint64_t unwritten_bytes, enum meta_room *room);
/* From any thread: the most rows that a commit can change if it is to need no free space. */
uint64_t meta_rows_without_room(struct meta *meta);
/* From any thread: whether the last commit could not set more aside, because the disks are full. */
bool meta_is_low_on_space(struct meta *meta);

/*
 * Under the lock, just as a commit has been prepared. Gives a read-only connection to the database
 * as it is now, for use without the lock. Later changes keep old pages for it, in memory and then
 * on a mirror's disk, so do not keep it open while waiting on anything. Its queries fail if that
 * disk does, or has no room for what is past 128 MiB.
 */
int meta_snapshot(struct meta *meta, struct sql **snapshot, struct error *error);
void meta_snapshot_close(struct meta *meta, struct sql *snapshot);

/*
 * Without the lock; commits wait for it in steps. Checks every mirror, and with `heal` repairs it.
 * -ECANCELED if `progress` says stop.
 */
int meta_scrub(struct meta *meta, bool heal, const struct progress *progress,
               struct meta_scrub_result *result, struct error *error);

/* From any thread: how many mirrors are up to date, and how many there should be. */
void meta_mirrors(struct meta *meta, size_t *current, size_t *wanted);
/* From any thread: false while no mirror can be written to, and perhaps none read. */
bool meta_can_commit(struct meta *meta);
/* From any thread: whether there is only one, because the other disks are full. */
bool meta_short_of_room(struct meta *meta);
/* From any thread: whether there are fewer than there should be, for that reason. */
bool meta_lacks_mirror_for_room(struct meta *meta);
/* Without the lock. Has the next commit try at once the disks that could not take a mirror. */
void meta_retry_mirrors(struct meta *meta);

/* Under the lock. Checks a setting, then changes it both in the pool's settings and here. */
int meta_set_setting(struct meta *meta, const char *name, const char *value, struct error *error);

#endif
