/*
 * Telling whether a disk belongs to the history of the database in use (invariants 10 and 13).
 *
 * Commit numbers alone cannot: two halves of a pool that are mounted apart both count on from the
 * same number. So history is divided into epochs, each with a number and a random token. The first
 * commit that a user would miss begins one, in each mount and after each loss of a disk or a
 * mirror. The epoch is stored in the database first, and then on every label. The database lists
 * all its epochs, and the commit at which each ended.
 *
 *     the database:   epoch 4 ---- commit 70 | epoch 5, token a ---- commit 90
 *     disk A:         epoch 4, commit 60     it was away: taken back, and caught up
 *     disk B:         epoch 5, token b       it ran apart: refused
 *     disk C:         epoch 4, commit 80     it went on after this history left epoch 4: refused
 *     disk D:         epoch 5, token a, 95   the database is an old copy: refused
 *
 * A label belongs if its epoch is listed and its commit is not past that epoch's end. The end of
 * the epoch in which the pool was opened is the commit at which it was opened.
 *
 * - A crash between the database and the labels leaves the labels behind, like disk A's. The other
 *   order would make every disk look like B.
 * - Mounting half of a pool and only reading begins no epoch, so it does not count as running
 *   apart.
 * - While a disk is away, its mirror may hold a later database, which names files that this one
 *   does not. So such files are deleted only once all disks have been checked, or this mount has
 *   begun an epoch, after which that database could only be refused.
 */
#include "backend/pool/history/history.h"

#include "backend/base/random.h"
#include "backend/pool/history/labels.h"
#include "backend/pool/history/vouch.h"

void history_init(struct history *history, struct pool_map *map)
{
    *history = (struct history){
        .lock = map->lock, .disks = map->disks, .map = map, .epoch_state = EPOCH_OUTDATED};
    mutex_init(&history->label_lock, RANK_POOL_LABELS);
}

void history_free(struct history *history)
{
    mutex_destroy(&history->label_lock);
    free(history->epochs);
}

struct epoch history_epoch(const struct history *history)
{
    ASSERT_LOCKED(history->lock);
    REQUIRE(history->epoch_count > 0);
    return history->epochs[history->epoch_count - 1].epoch;
}

void history_add_epoch(struct history *history, struct epoch_record record)
{
    ASSERT_LOCKED(history->lock);
    APPEND(history->epochs, history->epoch_count, record);
}

void history_open(struct history *history, uint64_t commit)
{
    ASSERT_LOCKED(history->lock);
    history->durable_epoch = history_epoch(history);
    history->opened_epoch = history->highest_epoch = history->durable_epoch.number;
    history->opened_commit = history->last_commit = commit;
}

struct epoch_record history_begin_epoch(struct history *history)
{
    ASSERT_LOCKED(history->lock);
    struct epoch_record next = {{++history->highest_epoch, random_u64()}, history->last_commit};
    history_add_epoch(history, next);
    history->epoch_state = EPOCH_CURRENT;
    return next;
}

void history_committed(struct history *history, uint64_t commit, bool major, bool closing)
{
    ASSERT_LOCKED(history->lock);
    REQUIRE(commit >= history->last_commit);
    struct epoch epoch = history_epoch(history);
    if (epoch.token != history->durable_epoch.token)
        labels_all_due(history);
    history->durable_epoch = epoch;
    history->last_commit = commit;
    if (major)
        history->durable_major = commit;
    vouch_committed(history);
    bool written_to = epoch.number > history->opened_epoch;
    for (size_t i = 0; i < history->disks->count; i++) {
        struct disk *disk = history->disks->all[i];
        disk->witness_due |= major && disk->info.holds_metadata;
        disk->label_due |= closing && written_to;
        /* A mirror that was given up may still be whole, and must not pass for this epoch's. */
        if (disk->had_mirror && !disk->info.holds_metadata)
            history->epoch_state = EPOCH_OUTDATED;
        disk->had_mirror = disk->info.holds_metadata;
    }
}

bool history_contains(const struct history *history, struct epoch epoch, uint64_t commit)
{
    ASSERT_LOCKED(history->lock);
    if (epoch.number == history->opened_epoch && commit > history->opened_commit)
        return false;
    /* A disk that went on in an epoch after this history left it has changes that we lack. */
    uint64_t last_commit = UINT64_MAX;
    for (size_t i = history->epoch_count; i-- > 0;) {
        const struct epoch_record *record = &history->epochs[i];
        if (record->epoch.number == epoch.number && record->epoch.token == epoch.token)
            return commit <= last_commit;
        last_commit = record->parent_commit;
    }
    return false;
}

bool history_may_delete(const struct history *history)
{
    ASSERT_LOCKED(history->lock);
    return history->durable_epoch.number > history->opened_epoch ||
           disks_all_online(history->disks);
}
