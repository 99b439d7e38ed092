#include "backend/volume/commit.h"

#include "backend/base/log.h"
#include "backend/volume/node.h"
#include "backend/volume/orphan.h"
#include "backend/volume/recount.h"
#include "backend/volume/space.h"
#include "backend/volume/write_buffer.h"

#define COMMIT_ROWS_ENOUGH 4096
#define IDLE_NS (500 * MILLISECOND_NS)
/* A second short of the five that are promised, to leave time for the commit itself. */
#define AGE_NS (4 * SECOND_NS)
/* Long enough for a thread that waits for the lock to wake and take it. */
#define YIELD_NS (50 * MICROSECOND_NS)

enum reason {
    REASON_LOOK = 1 << 0,
    REASON_POOL = 1 << 1,
    REASON_STOP = 1 << 2,
};

void commit_init(struct volume *volume)
{
    condition_init(&volume->commits.finished);
    mutex_init(&volume->commits.wake_lock, RANK_COMMIT_WAKE);
    condition_init(&volume->commits.wake);
}

void commit_destroy(struct volume *volume)
{
    condition_destroy(&volume->commits.finished);
    mutex_destroy(&volume->commits.wake_lock);
    condition_destroy(&volume->commits.wake);
}

static void wake(struct commits *commits, enum reason reason)
{
    LOCKED(&commits->wake_lock);
    commits->reasons |= reason;
    condition_signal(&commits->wake);
}

void commit_wake(struct volume *volume)
{
    wake(&volume->commits, REASON_LOOK);
}

uint64_t commit_pending_rows(const struct volume *volume)
{
    const struct commits *commits = &volume->commits;
    return sql_changes(volume->sql) - commits->rows_at_seal + commits->extra_rows +
           volume->dirty_count;
}

void commit_note(struct volume *volume, bool heavy)
{
    struct commits *commits = &volume->commits;
    commits->heavy |= heavy;
    commits->last_change_ns = clock_monotonic_ns();
    if (!commits->first_change_ns) {
        commits->first_change_ns = MAX(commits->last_change_ns, 1);
        commit_wake(volume);
    } else if (!commits->hurried && commit_pending_rows(volume) >= COMMIT_ROWS_ENOUGH) {
        commits->hurried = true;
        commit_wake(volume);
    }
}

int commit_allowed(struct volume *volume)
{
    if (volume->read_only)
        return -EROFS;
    return volume->commits.failure.code || sql_failure(volume->sql) ? -EIO : 0;
}

/* Then no change is begun, nor sealed: a page that cannot be read in the midst would be fatal. */
static bool lacks_disks(struct volume *volume)
{
    return volume->commits.stall.code == -ENXIO || !meta_can_commit(volume->meta);
}

int commit_admit(struct volume *volume)
{
    struct commits *commits = &volume->commits;
    while (commit_allowed(volume) == 0 && (commits->stall.code || lacks_disks(volume) ||
                                           commit_pending_rows(volume) >= COMMIT_ROWS_MAX)) {
        if (commits->busy)
            condition_wait(&commits->finished, &volume->lock);
        else
            TRY(commit_make(volume, NULL, NULL));
    }
    return commit_allowed(volume) ?: recount_if_due(volume);
}

void commit_yield(struct volume *volume)
{
    mutex_unlock(&volume->lock);
    clock_sleep_ns(YIELD_NS);
    mutex_lock(&volume->lock);
}

void commit_wait_turn(struct volume *volume)
{
    while (volume->commits.busy)
        condition_wait(&volume->commits.finished, &volume->lock);
}

int commit_write_back(struct volume *volume)
{
    if (!volume->read_only)
        TRY(recount_if_due(volume));
    TRY(write_buffer_flush_all(volume));
    TRY(node_write_back(volume));
    if (memcmp(&volume->counters, &volume->stored_counters, sizeof volume->counters) == 0)
        return 0;
    volume->stored_counters = volume->counters;
    return volume_table_put(volume->sql, &volume->counters);
}

static int seal(struct volume *volume, bool *heavy, struct error *error)
{
    struct commits *commits = &volume->commits;
    int result = commit_write_back(volume);
    *heavy |= commits->heavy;
    enum meta_weight weight = *heavy ? META_HEAVY : META_LIGHT;
    if (result == 0)
        result = meta_prepare(volume->meta, volume->counters.closed ? META_LAST : weight);
    commits->heavy = false;
    commits->hurried = false;
    commits->first_change_ns = 0;
    commits->extra_rows = 0;
    commits->rows_at_seal = sql_changes(volume->sql);
    return result < 0 ? error_system(error, result, "cannot update the metadata") : 0;
}

static int report(const struct commits *commits, struct error *error)
{
    if (!commits->failure.code)
        return 0;
    return error_set(error, -EIO, "%s", commits->failure.message);
}

static int persist(struct volume *volume, struct error *error)
{
    mutex_unlock(&volume->lock);
    int result = meta_persist(volume->meta, error);
    mutex_lock(&volume->lock);
    return result;
}

/* What was sealed stays so, and the thread tries again as it does for any change. */
static int stall(struct volume *volume, bool heavy, const struct error *cause, struct error *error)
{
    if (!volume->commits.stall.code)
        log_error("nothing can be stored until %s: %s",
                  cause->code == -ENOSPC ? "there is room" : "a disk is back", cause->message);
    volume->commits.stall = *cause;
    /* Without a seal, it would be due again at once. */
    volume->commits.first_change_ns = 0;
    volume->commits.hurried = false;
    commit_note(volume, heavy);
    return error_set(error, cause->code == -ENOSPC ? -ENOSPC : -EIO, "%s", cause->message);
}

int commit_make(struct volume *volume, struct sql **snapshot, struct error *error)
{
    struct commits *commits = &volume->commits;
    REQUIRE(!commits->busy);
    TRY(report(commits, error));
    if (volume->read_only)
        return snapshot ? meta_snapshot(volume->meta, snapshot, error) : 0;
    if (snapshot && lacks_disks(volume))
        return error_set(error, -EIO, "the pool is waiting for a disk");

    commits->busy = true;
    commits->begun++;
    struct error failure = {0};
    bool heavy = false;
    int result = !snapshot && lacks_disks(volume) ? persist(volume, &failure) : 0;
    if (result >= 0)
        result = seal(volume, &heavy, &failure);
    int taken = result == 0 && snapshot ? meta_snapshot(volume->meta, snapshot, error) : -ENOENT;
    while (result == 0 && (result = persist(volume, &failure)) == META_AGAIN) {
        if (!meta_can_commit(volume->meta)) {
            result = error_set(&failure, -ENXIO, "the disks that hold the metadata have just gone");
            break;
        }
        /* These rows stay counted, or each round would add to what a crash can lose. */
        uint64_t rows = commit_pending_rows(volume);
        result = seal(volume, &heavy, &failure);
        commits->extra_rows = rows;
    }
    commits->busy = false;
    condition_broadcast(&commits->finished);

    if (result == 0) {
        commits->done = commits->begun;
        if (commits->stall.code)
            commit_wake(volume); /* for the orphans that have waited */
        commits->stall.code = 0;
        return snapshot ? taken : 0;
    }
    if (taken == 0)
        meta_snapshot_close(volume->meta, TAKE(*snapshot));
    if ((result == -ENOSPC || result == -ENXIO) && !sql_failure(volume->sql))
        return stall(volume, heavy, &failure, error);
    commits->stall.code = 0;
    error_format(&commits->failure, -EIO, "nothing more can be stored: %s", failure.message);
    log_error("%s", commits->failure.message);
    return report(commits, error);
}

static int wait_for_commit(struct volume *volume, uint64_t number, struct error *error)
{
    struct commits *commits = &volume->commits;
    while (!volume->read_only && !commits->failure.code && commits->done < number) {
        if (commits->busy)
            condition_wait(&commits->finished, &volume->lock);
        else
            TRY(commit_make(volume, NULL, error));
    }
    return report(commits, error);
}

int commit_all(struct volume *volume, struct error *error)
{
    return wait_for_commit(volume, volume->commits.begun + 1, error);
}

int volume_commit(struct volume *volume, struct error *error)
{
    LOCKED(&volume->lock);
    return commit_all(volume, error);
}

int volume_sync(struct volume *volume)
{
    volume_count_activity(volume);
    LOCKED(&volume->lock);
    const struct commits *commits = &volume->commits;
    bool needs_own = commits->first_change_ns || sql_failure(volume->sql);
    return wait_for_commit(volume, commits->begun + needs_own, NULL);
}

int volume_failure(struct volume *volume, struct error *error)
{
    LOCKED(&volume->lock);
    TRY(report(&volume->commits, error));
    if (sql_failure(volume->sql))
        return error_set(error, -EIO, "nothing more can be stored: the metadata database failed");
    if (volume->commits.stall.code)
        return error_set(error, volume->commits.stall.code, "%s", volume->commits.stall.message);
    return 0;
}

/* When the running transaction is due, or INT64_MAX if never. */
static int64_t due_ns(const struct commits *commits)
{
    if (!commits->first_change_ns || commits->failure.code)
        return INT64_MAX;
    if (commits->hurried)
        return 0;
    return MIN(commits->last_change_ns + IDLE_NS, commits->first_change_ns + AGE_NS);
}

/* Returns when there will next be something to do. Failures are logged and sticky. */
static int64_t work(struct volume *volume, bool pool_changed)
{
    LOCKED(&volume->lock);
    if (pool_changed || due_ns(&volume->commits) <= clock_monotonic_ns())
        (void)commit_all(volume, NULL);
    /* In a stall the step would try the commit again, whose failure wakes this thread at once. */
    if (!volume->commits.stall.code && orphan_step(volume) > 0)
        return clock_monotonic_ns() + YIELD_NS;
    if (!volume->commits.first_change_ns && !volume->commits.busy)
        (void)space_shrink_metadata(volume, false);
    return due_ns(&volume->commits);
}

static unsigned wait_for_reasons(struct commits *commits, int64_t deadline_ns)
{
    LOCKED(&commits->wake_lock);
    while (!commits->reasons) {
        if (deadline_ns == INT64_MAX)
            condition_wait(&commits->wake, &commits->wake_lock);
        else if (!condition_wait_until(&commits->wake, &commits->wake_lock, deadline_ns))
            break;
    }
    unsigned reasons = commits->reasons;
    commits->reasons = 0;
    return reasons;
}

static void *run(void *argument)
{
    struct volume *volume = argument;
    unsigned reasons = 0;
    while (!(reasons & REASON_STOP))
        reasons = wait_for_reasons(&volume->commits, work(volume, reasons & REASON_POOL));
    return NULL;
}

static void pool_changed(void *context)
{
    wake(context, REASON_POOL);
}

/* The pool is watched from before the first commit, so that no change to it goes unseen. */
int commit_start(struct volume *volume, struct error *error)
{
    pool_watch(volume->pool, pool_changed, &volume->commits);
    int result = volume_commit(volume, error);
    /* With every mirror read-only, the pool can still be read, and be given another disk. */
    if (volume_failure(volume, NULL) == -ENXIO)
        result = 0;
    if (result == 0 && (result = thread_start(&volume->commits.thread, "commit", run, volume)) < 0)
        error_format_system(error, result, "cannot start the commit thread");
    if (result < 0)
        pool_unwatch(volume->pool, &volume->commits);
    return result;
}

void commit_stop(struct volume *volume)
{
    pool_unwatch(volume->pool, &volume->commits);
    wake(&volume->commits, REASON_STOP);
    thread_join(volume->commits.thread);
}
