/*
 * meta.db: one SQLite database, mirrored over the pool's disks, with one running transaction.
 *
 * The owner has one lock, "the lock" below, under which all SQL runs. SQL writes only to memory.
 * A commit has two halves, so that the lock is never held while a disk syncs:
 *
 *     do {
 *         lock; meta_prepare(); unlock;
 *     } while (meta_persist() == META_AGAIN);
 *
 * One thread at a time commits. There is no rollback: check first, then change.
 */
#ifndef TIERFS_META_META_H
#define TIERFS_META_META_H

#include "backend/base/bytes.h"
#include "backend/base/progress.h"
#include "backend/meta/tables/sql.h"
#include "backend/pool/pool.h"

struct meta;

/* Makes and commits the database of a pool from pool_create(), with the pool's settings. */
int meta_create(struct pool *pool, struct meta **meta, struct error *error);

/*
 * Opens the newest copy, recovers from a crash, migrates, and loads the pool's map and settings.
 * A database older than the disks, or disks that ran apart, are refused (-ESTALE), unless `pick`
 * is the path of the disk whose history is to go on.
 */
int meta_open(struct pool *pool, const char *pick, struct meta **meta, struct error *error);

/* Commits nothing. Before pool_close(). */
void meta_close(struct meta *meta);
DEFINE_AUTO(meta_close)

struct sql *meta_sql(struct meta *meta);

enum meta_weight {
    /* Only counters and cursors, which are not missed if another half of the pool wins. */
    META_LIGHT,
    META_HEAVY, /* anything a user would miss */
    META_LAST,  /* a light one before closing: seals every stream and empties the log */
};

/* Under the lock. Fixes what the next meta_persist() makes durable, the pool's map included. */
int meta_prepare(struct meta *meta, enum meta_weight weight);

#define META_AGAIN 1

/*
 * Without the lock. Syncs the data, then the metadata, and mends the mirrors. On 0, all that was
 * sealed is durable (invariant 1). META_AGAIN means that a disk failed meanwhile and another round
 * must record it. After -ENOSPC, or -ENXIO for want of a working disk, a later round may succeed,
 * with all that this one had, and with or without a new seal. Other errors are sticky. With nothing
 * to do, it does no I/O.
 */
int meta_persist(struct meta *meta, struct error *error);

/*
 * Under the lock. A statement that meets a page which is lost on every mirror has the database
 * salvaged (salvage.h). This does it for pages that a snapshot or a scrub has met.
 */
int meta_salvage(struct meta *meta);
/*
 * Under the lock, with no commit being made. Rewrites the database without its free pages, if those
 * are many, so that the next commit gives their space to data. Everything waits meanwhile, so
 * unless it is `urgent` that is done only to a small one. Returns 1 if it was, and it counts as a
 * salvage.
 */
int meta_shrink(struct meta *meta, bool urgent);
/* Under the lock. Rises with each salvage. */
uint64_t meta_salvages(const struct meta *meta);
/* From any thread. Rises whenever a page is found lost. */
uint64_t meta_losses(struct meta *meta);

enum meta_room {
    META_ROOM_AMPLE,
    META_ROOM_LOW,   /* none for new files, data or attributes */
    META_ROOM_SPENT, /* only for deleting things */
};

/*
 * Under the lock, before each operation. How much is left of the room that the last commit set
 * aside, once `unwritten_bytes` are in the tables too; or an error.
 */
int meta_room(struct meta *meta, uint64_t unwritten_bytes);
/* From any thread: the most rows that a commit can change if it is to need no free space. */
uint64_t meta_rows_without_room(struct meta *meta);
/* From any thread: whether the last commit could not set more aside, because the disks are full. */
bool meta_is_low_on_space(struct meta *meta);

/*
 * Under the lock, straight after meta_prepare(). Gives a read-only connection to the database as it
 * is now, for use without the lock. Later changes keep old pages for it, in memory and then on a
 * mirror's disk, so do not keep it open while waiting on anything. Its queries fail if that disk
 * does, or has no room for what is past 128 MiB.
 */
int meta_snapshot(struct meta *meta, struct sql **snapshot, struct error *error);
void meta_snapshot_close(struct meta *meta, struct sql *snapshot);

struct meta_scrub_result {
    uint64_t checked_bytes;
    uint64_t bad_pages;
    uint64_t healed_pages;
};

/*
 * Without the lock; commits wait for it in steps. Checks every mirror, and with `heal` mends it.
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

/* Under the lock. Small named values. values_get() appends, or gives -ENOENT; NULL `data` deletes.
 */
int values_get(struct sql *sql, const char *name, struct buffer *value);
int values_put(struct sql *sql, const char *name, const void *data, size_t length);

/* Under the lock. Checks a setting, then changes it both in the pool's settings and here. */
int meta_set_setting(struct meta *meta, const char *name, const char *value, struct error *error);

#endif
