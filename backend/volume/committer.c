#include "backend/volume/committer.h"

#include "backend/base/log.h"
#include "backend/volume/node.h"
#include "backend/volume/recount.h"
#include "backend/volume/write_buffer.h"

/* One commit, with what the volume keeps from round to round. */
struct attempt {
    struct commit_machine commit;
    struct volume *volume;
    uint64_t carried_rows;
    struct sql **snapshot; /* NULL if none is wanted */
    int snapshot_result;
    struct error *error;
};

int committer_write_back(struct volume *volume)
{
    ASSERT_LOCKED(&volume->lock);
    if (!volume->read_only)
        TRY(recount_if_due(volume));
    TRY(write_buffer_flush_all(volume));
    TRY(node_write_back(volume));
    if (memcmp(&volume->counters, &volume->stored_counters, sizeof volume->counters) == 0)
        return 0;
    volume->stored_counters = volume->counters;
    return volume_table_put(volume->sql, &volume->counters);
}

static int on_write_back(void *context)
{
    struct attempt *attempt = context;
    struct volume *volume = attempt->volume;
    /* Later rounds' rows stay counted, or each round would add to what a crash can lose. */
    attempt->carried_rows = attempt->commit.rounds > 0 ? transaction_rows(volume) : 0;
    TRY(committer_write_back(volume));
    if (volume->counters.closed)
        attempt->commit.kind = COMMIT_CLOSING;
    else if (volume->transaction.kind == COMMIT_MAJOR)
        attempt->commit.kind = COMMIT_MAJOR;
    return 0;
}

static void on_prepared(void *context)
{
    struct attempt *attempt = context;
    struct volume *volume = attempt->volume;
    REQUIRE(volume->dirty_count == 0 && volume->buffered_count == 0);
    transaction_begin_next(volume, attempt->carried_rows);
    if (attempt->snapshot && attempt->commit.rounds == 1)
        attempt->snapshot_result = meta_snapshot(volume->meta, attempt->snapshot, attempt->error);
}

/* How the last commit ended, as a caller is told. */
static int report(const struct committer *committer, struct error *error)
{
    if (committer->state == COMMIT_DONE)
        return 0;
    int code = committer->state == COMMIT_WAITING_FOR_ROOM ? -ENOSPC : -EIO;
    return error_set(error, code, "%s", committer->cause.message);
}

static int report_if_failed(const struct committer *committer, struct error *error)
{
    return committer->state == COMMIT_FAILED ? report(committer, error) : 0;
}

static void note_end(struct volume *volume, const struct commit_machine *commit)
{
    struct committer *committer = &volume->committer;
    bool was_waiting = committer->state != COMMIT_DONE;
    committer->state = commit->state;
    if (commit->state == COMMIT_DONE) {
        committer->done = committer->begun;
        if (was_waiting)
            wakeup_send(&volume->wakeup, WAKEUP_LOOK); /* for the orphans that have waited too */
    } else if (commit->state == COMMIT_FAILED) {
        error_format(&committer->cause, -EIO, "nothing more can be stored: %s",
                     commit->cause.message);
        log_error("%s", committer->cause.message);
    } else {
        if (!was_waiting)
            log_error("nothing can be stored until %s: %s",
                      commit->state == COMMIT_WAITING_FOR_ROOM ? "there is room" : "a disk is back",
                      commit->cause.message);
        committer->cause = commit->cause;
        transaction_postpone(volume, commit->kind);
    }
}

/* Unlocks. */
static int run(struct attempt *attempt, enum commit_state first)
{
    struct volume *volume = attempt->volume;
    struct committer *committer = &volume->committer;
    REQUIRE(!committer->busy && committer->state != COMMIT_FAILED && !volume->read_only);
    struct commit_owner owner = {&volume->lock, on_write_back, on_prepared, attempt};
    attempt->commit = (struct commit_machine){
        .meta = volume->meta, .owner = &owner, .kind = COMMIT_MINOR, .state = first};
    committer->busy = true;
    committer->begun++;
    commit_run(&attempt->commit);
    attempt->commit.owner = NULL;
    committer->busy = false;
    condition_broadcast(&committer->finished);
    note_end(volume, &attempt->commit);
    return report(committer, attempt->error);
}

/* Then no change is begun, nor prepared: a page that cannot be read in the midst would be fatal. */
static bool lacks_disks(struct volume *volume)
{
    return volume->committer.state == COMMIT_WAITING_FOR_DISK || !meta_can_commit(volume->meta);
}

/* Unlocks. Waits for the commit that is running, or else runs one. */
static int advance(struct volume *volume, struct error *error)
{
    ASSERT_LOCKED(&volume->lock);
    if (volume->committer.busy) {
        condition_wait(&volume->committer.finished, &volume->lock);
        return 0;
    }
    struct attempt attempt = {.volume = volume, .error = error};
    return run(&attempt, lacks_disks(volume) ? COMMIT_FIND_MIRROR : COMMIT_PREPARE);
}

int committer_admit(struct volume *volume)
{
    ASSERT_LOCKED(&volume->lock);
    while (transaction_allowed(volume) == 0 &&
           (volume->committer.state != COMMIT_DONE || lacks_disks(volume) ||
            transaction_rows(volume) >= TRANSACTION_ROWS_MAX))
        TRY(advance(volume, NULL));
    return transaction_allowed(volume) ?: recount_if_due(volume);
}

void committer_wait_turn(struct volume *volume)
{
    ASSERT_LOCKED(&volume->lock);
    while (volume->committer.busy)
        condition_wait(&volume->committer.finished, &volume->lock);
}

int committer_snapshot(struct volume *volume, struct sql **snapshot, struct error *error)
{
    ASSERT_LOCKED(&volume->lock);
    TRY(report_if_failed(&volume->committer, error));
    if (volume->read_only)
        return meta_snapshot(volume->meta, snapshot, error);
    /* Looking for a mirror first would let go of the lock before the snapshot's instant. */
    if (lacks_disks(volume))
        return error_set(error, -EIO, "the pool is waiting for a disk");
    struct attempt attempt = {
        .volume = volume, .snapshot = snapshot, .snapshot_result = -ENOENT, .error = error};
    int result = run(&attempt, COMMIT_PREPARE);
    if (result < 0 && attempt.snapshot_result == 0)
        meta_snapshot_close(volume->meta, TAKE(*snapshot));
    return result ?: attempt.snapshot_result;
}

/* Unlocks. */
static int wait_for_commit(struct volume *volume, uint64_t number, struct error *error)
{
    ASSERT_LOCKED(&volume->lock);
    const struct committer *committer = &volume->committer;
    while (!volume->read_only && committer->state != COMMIT_FAILED && committer->done < number)
        TRY(advance(volume, error));
    return report_if_failed(committer, error);
}

int committer_commit(struct volume *volume, struct error *error)
{
    ASSERT_LOCKED(&volume->lock);
    return wait_for_commit(volume, volume->committer.begun + 1, error);
}

int committer_sync(struct volume *volume)
{
    ASSERT_LOCKED(&volume->lock);
    bool needs_own = volume->transaction.first_change_ns || sql_failure(volume->sql);
    return wait_for_commit(volume, volume->committer.begun + needs_own, NULL);
}

int volume_commit(struct volume *volume, struct error *error)
{
    LOCKED(&volume->lock);
    return committer_commit(volume, error);
}

enum commit_state volume_commit_state(struct volume *volume, struct error *why)
{
    LOCKED(&volume->lock);
    const struct committer *committer = &volume->committer;
    if (committer->state != COMMIT_FAILED && sql_failure(volume->sql)) {
        error_format(why, -EIO, "nothing more can be stored: the metadata database failed");
        return COMMIT_FAILED;
    }
    if (why && committer->state != COMMIT_DONE)
        *why = committer->cause;
    return committer->state;
}
