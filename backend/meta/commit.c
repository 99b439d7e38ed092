/*
 * The commit, as one state machine.
 *
 * All changes join one running transaction, in memory. A commit makes it durable in the order of
 * invariant 1: the data, then the metadata that names it, then the labels; and only then is any
 * space reused. volume/committer.c decides who commits, and volume/commit_thread.c when.
 *
 *     PREPARE --> FIND_MIRROR --> SYNC_DATA --> WRITE_LOG --> FINISH --> DONE
 *        ^                            |                         |
 *        +------ a copy was lost -----+                         |
 *        +------ a disk has joined or left ---------------------+
 *
 * Each pass from PREPARE is a round. One that finds the map which it prepared to be out of date is
 * not acknowledged, and another records the change. A closing commit also goes round to delete the
 * segments that it has left empty. A state may instead end the commit in WAITING_FOR_DISK,
 * WAITING_FOR_ROOM or FAILED.
 *
 * Only PREPARE holds the owner's lock, which is the volume's, and it syncs nothing. So files are
 * read and changed throughout the other states, and those changes join the next round or commit.
 * Each state takes the inner locks that it needs, and has none when it ends.
 *
 * PREPARE      Fixes what the round stores. The owner writes its caches back, the pool starts
 *              writing what it has buffered and reports how its map has changed, and SQLite
 *              commits, which only hands its pages to the page store's memory.
 *   Locks      The owner's throughout; within it the pool's, and then the store's.
 *   Crash      The last commit stands. Nothing names the new bytes in the segments.
 *   Bad disk   A page that one mirror cannot give comes from another, and one that none has starts
 *              a salvage. If SQL fails all the same: FAILED, since there is no rollback. If the
 *              mirrors have all gone: WAITING_FOR_DISK, with nothing tried.
 *
 * FIND_MIRROR  Does nothing while some mirror can be written to. Otherwise it takes back a disk
 *              that has returned, or copies a read-only mirror to a disk that works. It comes this
 *              early because SYNC_DATA may lead back to PREPARE, which needs pages to be readable.
 *   Locks      The store's commit lock, if there is anything to do.
 *   Crash      The last commit stands. A copy counts only once it is whole.
 *   Bad disk   With no mirror to be had: WAITING_FOR_DISK.
 *
 * SYNC_DATA    Syncs every shard that has prepared bytes.
 *   Locks      The pool's, which is let go for each wait.
 *   Crash      The last commit stands.
 *   Bad disk   A segment that lost one copy is sealed in this round and copied to another disk in
 *              the next. With no room for that, even in the space kept for compaction, the commit
 *              goes on with one copy, and fsync says so (volume/fsync.c). A segment that lost every
 *              copy is written again when one of its disks is back: WAITING_FOR_DISK until then,
 *              and FAILED if none turns out to have the bytes.
 *
 * WRITE_LOG    Appends the prepared pages, as one record, to the log of every mirror, and syncs.
 *              This is the commit point. Lost mirrors are then made again. store/log.c says what
 *              happens to a record that is too large for the log.
 *   Locks      The store's commit lock.
 *   Crash      This commit stands if any mirror has its whole record, and otherwise the last one
 *              does. Either will do: the data of both is on the disks, and nobody has been told.
 *   Bad disk   Its mirror is dropped, and made again elsewhere. With none left: WAITING_FOR_DISK.
 *              If no image has room for the pages: WAITING_FOR_ROOM.
 *
 * FINISH       Writes the labels that are due, and the witnesses, so that a disk which missed this
 *              commit cannot pass for current. Then deletes the shard files that the commit freed.
 *   Locks      The pool's label lock; within it the pool's, which is let go for each wait.
 *   Crash      This commit stands. The next mount brings the labels up to date, and sweeps away
 *              the files that nothing names.
 *   Bad disk   One that takes no label goes offline, unless it is only full or read-only
 *              (pool/history/labels.c). After a major commit, another round first begins an epoch
 *              without the disks that have left. While the pool is being made, losing any disk is
 *              FAILED.
 *
 * The two WAITING states lose nothing: what was prepared stays in memory, and is stored with a
 * later commit. The owner refuses changes meanwhile, and keeps trying (invariant 15). While a disk
 * is being waited for, PREPARE might meet a page that it cannot read, and fail for good. So such a
 * try starts at FIND_MIRROR, completes the round that was stopped, and only then prepares.
 *
 * FAILED is for good, because memory and the disks may disagree. The next mount finds the last
 * commit that got past its commit point.
 */
#include "backend/meta/commit.h"

#include <errno.h>

#include "backend/base/log.h"
#include "backend/meta/internal.h"
#include "backend/meta/tables/ditto.h"
#include "backend/meta/tables/placement.h"

static int store_map(struct meta *meta, enum commit_kind kind)
{
    AUTO_BUFFER struct buffer changes = {0};
    struct pool_sink sink = placement_sink(&changes);
    bool whole = meta->map_due;
    meta->map_due = false;
    if (pool_read_only(meta->pool))
        return 0;
    if (whole)
        TRY(pool_restate(meta->pool, &sink));
    TRY(pool_prepare(meta->pool, kind, &sink, &meta->prepared_rank));
    return sql_replay(meta->sql, &changes);
}

/* They take a few pages, so a migration cannot make them: a full pool must open (invariant 14). */
static int add_dittos_if_room(struct meta *meta)
{
    enum meta_room room;
    if (!meta->lacks_dittos || !store_has_grant(meta->store) || meta_room(meta, 0, &room) < 0 ||
        room != META_ROOM_AMPLE)
        return 0;
    meta->lacks_dittos = false;
    return ditto_create(meta->sql);
}

static int prepare_pages(struct commit_machine *commit)
{
    struct meta *meta = commit->meta;
    if (commit->owner)
        TRY(commit->owner->write_back(commit->owner->context));
    TRY(sql_failure(meta->sql));
    meta->prepared_kind = commit->kind;
    TRY(add_dittos_if_room(meta));
    /* Any of these statements may start a salvage, and a map with gaps must never be stored. */
    do {
        TRY(store_map(meta, commit->kind));
        TRY(sql_run(meta->sql, "COMMIT"));
        TRY(sql_run(meta->sql, "BEGIN"));
    } while (meta->map_due);
    store_prepare(meta->store);
    return meta_note_used_pages(meta);
}

static enum commit_state prepare(struct commit_machine *commit)
{
    const struct commit_owner *owner = commit->owner;
    if (owner)
        ASSERT_LOCKED(owner->lock);
    /* Without an owner nobody would try again later, so the round may as well take its chance. */
    if (owner && !store_can_commit(commit->meta->store)) {
        error_format(&commit->cause, -ENXIO, "the disks that hold the metadata have just gone");
        return COMMIT_WAITING_FOR_DISK;
    }
    int result = prepare_pages(commit);
    if (result < 0) {
        error_format_system(&commit->cause, result, "cannot update the metadata");
        return COMMIT_FAILED;
    }
    commit->rounds++;
    if (owner)
        owner->prepared(owner->context);
    /* A read-only pool's database is migrated or salvaged in memory, and stays there. */
    return pool_read_only(commit->meta->pool) ? COMMIT_DONE : COMMIT_FIND_MIRROR;
}

/* Where a failed step leads. After these two codes, and no other, it can be called again. */
static enum commit_state stop(struct commit_machine *commit, int code)
{
    commit->cause.code = code;
    if (code == -ENXIO)
        return COMMIT_WAITING_FOR_DISK;
    if (code == -ENOSPC)
        return COMMIT_WAITING_FOR_ROOM;
    log_error("nothing more can be written until the pool is mounted again: %s",
              commit->cause.message);
    commit->meta->write_failed = true;
    return COMMIT_FAILED;
}

static enum commit_state find_mirror(struct commit_machine *commit)
{
    int result = store_resume(commit->meta->store, &commit->cause);
    return result < 0 ? stop(commit, result) : COMMIT_SYNC_DATA;
}

static enum commit_state sync_data(struct commit_machine *commit)
{
    struct meta *meta = commit->meta;
    enum pool_sync_outcome outcome;
    int result = pool_sync(meta->pool, &outcome, &commit->cause);
    if (result < 0)
        return stop(commit, result);
    if (outcome == POOL_SYNC_COPY_LOST)
        return COMMIT_PREPARE;
    /* An empty segment is left to the next commit, unless there will be none. */
    if (outcome == POOL_SYNC_LEFT_EMPTY && meta->prepared_kind == COMMIT_CLOSING)
        return COMMIT_PREPARE;
    return COMMIT_WRITE_LOG;
}

static enum commit_state write_log(struct commit_machine *commit)
{
    struct meta *meta = commit->meta;
    int result =
        store_persist(meta->store, meta->prepared_rank, meta->prepared_kind, &commit->cause);
    return result < 0 ? stop(commit, result) : COMMIT_FINISH;
}

static enum commit_state finish(struct commit_machine *commit)
{
    struct meta *meta = commit->meta;
    enum pool_finish_outcome outcome;
    int result = pool_finish(meta->pool, store_commit(meta->store), meta->prepared_kind, &outcome,
                             &commit->cause);
    if (result < 0)
        return stop(commit, result);
    bool was_earlier_round = commit->rounds == 0;
    return outcome == POOL_FINISH_DISKS_CHANGED || was_earlier_round ? COMMIT_PREPARE : COMMIT_DONE;
}

void commit_step(struct commit_machine *commit)
{
    static enum commit_state (*const steps[])(struct commit_machine *) = {
        [COMMIT_PREPARE] = prepare,     [COMMIT_FIND_MIRROR] = find_mirror,
        [COMMIT_SYNC_DATA] = sync_data, [COMMIT_WRITE_LOG] = write_log,
        [COMMIT_FINISH] = finish,
    };
    REQUIRE(commit->state >= COMMIT_PREPARE && !commit->meta->write_failed);
    commit->state = steps[commit->state](commit);
}

/* From FIND_MIRROR until the commit ends or needs another round. */
static void run_unlocked(struct commit_machine *commit)
{
    if (commit->owner)
        mutex_unlock(commit->owner->lock);
    while (commit->state > COMMIT_PREPARE)
        commit_step(commit);
    if (commit->owner)
        mutex_lock(commit->owner->lock);
}

enum commit_state commit_run(struct commit_machine *commit)
{
    REQUIRE(commit->state == COMMIT_PREPARE || commit->state == COMMIT_FIND_MIRROR);
    while (commit->state >= COMMIT_PREPARE) {
        if (commit->state == COMMIT_PREPARE)
            commit_step(commit);
        else
            run_unlocked(commit);
    }
    /* If another thread's change has failed meanwhile, no later commit could be prepared. */
    if (commit->state != COMMIT_DONE && sql_failure(commit->meta->sql))
        commit->state = COMMIT_FAILED;
    return commit->state;
}
