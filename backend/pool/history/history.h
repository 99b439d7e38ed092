/*
 * The pool's history: its epochs, and how far the labels may say that it has come. It is under the
 * pool's lock, as is all of this folder.
 */
#ifndef TIERFS_POOL_HISTORY_HISTORY_H
#define TIERFS_POOL_HISTORY_HISTORY_H

#include "backend/pool/history/epoch.h"
#include "backend/pool/map/map.h"

enum epoch_state {
    EPOCH_CURRENT,  /* it was begun in this mount, and has all its disks and mirrors */
    EPOCH_OUTDATED, /* otherwise; the next major commit begins another */
};

struct history {
    struct mutex *lock; /* the pool's */
    struct disk_set *disks;
    struct pool_map *map;
    struct mutex label_lock; /* taken before the pool's, while disks join and labels are written */

    struct epoch_record *epochs; /* the oldest first */
    size_t epoch_count;
    uint64_t highest_epoch; /* of any history that this one has overruled, too */
    enum epoch_state epoch_state;

    uint64_t opened_epoch; /* where it stood when the pool was opened */
    uint64_t opened_commit;
    struct epoch durable_epoch;
    uint64_t durable_major; /* the last durable commit that a user would miss */
    uint64_t last_commit;
};

/* These two are called without the lock. */
void history_init(struct history *history, struct pool_map *map);
void history_free(struct history *history);

/* Loading: each stored epoch in order, and then the commit at which the last one stands. */
void history_add_epoch(struct history *history, struct epoch_record record);
void history_open(struct history *history, uint64_t commit);

/* The caller stores the record in the commit that it is preparing. */
struct epoch_record history_begin_epoch(struct history *history);
/* `commit` is durable. Makes due the labels and witnesses that should say so. */
void history_committed(struct history *history, uint64_t commit, bool major, bool closing);

/* The newest, which may not be durable yet. */
struct epoch history_epoch(const struct history *history);

/* Whether the database in use descends from the one that this label was written for. */
bool history_contains(const struct history *history, struct epoch epoch, uint64_t commit);

/*
 * Whether files that the database does not name may go. While a disk is away, its copy of the
 * database may name them and yet win, unless this mount has begun an epoch.
 */
bool history_may_delete(const struct history *history);

#endif
