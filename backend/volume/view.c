/*
 * Views: what the backup is told has changed, at a cost that follows the change.
 *
 * Views are numbered, and `running` is the number of the next. Each change stamps its inode and its
 * new extents with that number, and adds a row to the change log (change_log.c). Beginning a view
 * raises `running`, and takes a snapshot of the database before it lets go of the lock. So the view
 * has exactly the changes that are stamped up to its number, and applications never wait for it.
 * view_walk.c turns the snapshot into records. tierd reads the bytes by their addresses, from
 * segments that are held for it. Once it has made a generation it publishes the view, which trims
 * the change log and ends the holds.
 *
 * The view is committed before tierd hears of it. Otherwise a crash could give its number to other
 * changes, which the backup would then seem to have.
 *
 *   - A view that is never published loses nothing: the next is asked for since the same published
 *     one, and the change log still reaches back to that.
 *   - If tierd dies just after publishing, its next request names that view as its start.
 *   - The change log starts with the first view. It is given up if unpublished views make it
 *     outgrow the volume, if deleting needs its room, or if a salvage has harmed it. The next view
 *     is then full. That lists every file, but the stamps still tell tierd which extents it has.
 *   - Holds give way before a write meets ENOSPC (invariant 6). Reading such an address then fails,
 *     and never gives other bytes, since no segment's number is used twice.
 *   - If the backup is ahead of this pool, or has been rolled back to nothing, the stamps no longer
 *     say what it has, and no view counts as published (invariant 12).
 */
#include "backend/volume/view.h"

#include <inttypes.h>

#include "backend/base/log.h"
#include "backend/meta/tables/values.h"
#include "backend/volume/change_log.h"
#include "backend/volume/committer.h"
#include "backend/volume/extents.h"
#include "backend/volume/view_walk.h"

/* The change log is given up past this many rows, and a few more for each inode. */
#define LOG_ROWS_BASE 100000
#define LOG_ROWS_PER_INODE 4
#define NUMBER_MAX ((uint64_t)1 << 62)

struct view {
    struct volume *volume;
    struct sql *snapshot; /* these two are NULL once every record has been given */
    struct view_walk *walk;
    int failure;
};

static bool covers(const struct volume_counters *counters, uint64_t since)
{
    return counters->logged_since && since >= counters->logged_since && since < counters->running;
}

static void note_published(struct volume *volume, uint64_t number)
{
    struct volume_counters *counters = &volume->counters;
    REQUIRE(number < counters->running);
    counters->published = number;
    counters->logged_since = counters->logged_since ? MAX(counters->logged_since, number) : 0;
    if (number == counters->running - 1)
        counters->published_ns = counters->begun_ns;
    if (number == counters->running - 1 || number >= counters->last_changed)
        counters->begun = (struct backlog){0};
    change_log_update_holds(volume);
}

/* Unlocks. Views pass over old rows, so it does no harm if this stops early. */
static int trim_change_log(struct volume *volume, uint64_t changes_through,
                           uint64_t extents_through)
{
    ASSERT_LOCKED(&volume->lock);
    struct change_trim trim = {.changes_through = changes_through,
                               .extents_through = extents_through};
    for (int result = 1; result > 0; transaction_yield(volume)) {
        TRY(committer_admit(volume));
        uint64_t before = sql_changes(volume->sql);
        result = change_table_trim(volume->sql, &trim);
        TRY(result);
        if (sql_changes(volume->sql) != before)
            transaction_note(volume, COMMIT_MINOR);
    }
    return 0;
}

/*
 * Unlocks. The change log outgrows the volume only through views that are begun and never
 * published, each of which may have seen files that are gone by the next. Old extents are only
 * hints, so they go first; without the rest, the next view is full.
 */
static int bound_change_log(struct volume *volume)
{
    ASSERT_LOCKED(&volume->lock);
    struct volume_counters *counters = &volume->counters;
    uint64_t last_begun = counters->running - 1;
    if (!counters->logged_since || counters->logged_since == last_begun)
        return 0;
    uint64_t changes;
    uint64_t old_extents;
    TRY(change_table_count(volume->sql, &changes, &old_extents));
    uint64_t limit = LOG_ROWS_BASE + LOG_ROWS_PER_INODE * counters->inodes;
    if (changes > limit) {
        log_info("the backup is far behind, so its next generation will look at every file");
        counters->logged_since = last_begun;
    }
    if (changes > limit || old_extents > limit)
        return trim_change_log(volume, counters->logged_since, last_begun);
    return 0;
}

static void add_backlog(struct backlog *sum, const struct backlog *more)
{
    sum->inodes += more->inodes;
    sum->bytes += more->bytes;
    sum->since_ns = sum->since_ns ?: more->since_ns;
}

/* The change log may be gone since. With none published, the number may be another pool's. */
static bool is_own_view(const struct volume_counters *counters, uint64_t number)
{
    return covers(counters, number) || (counters->published && number < counters->running);
}

/* Unlocks. Does all that comes before the instant of the view. */
static int get_ready(struct volume *volume, uint64_t since)
{
    ASSERT_LOCKED(&volume->lock);
    TRY(transaction_allowed(volume));
    /* The caller may have stopped between publishing a view and saying so. */
    if (is_own_view(&volume->counters, since) && since > volume->counters.published)
        note_published(volume, since);
    TRY(bound_change_log(volume));
    committer_wait_turn(volume);
    return committer_write_back(volume);
}

static int begin(struct view *view, uint64_t since, struct view_info *info, struct error *error)
{
    struct volume *volume = view->volume;
    struct volume_counters *counters = &volume->counters;
    int result = get_ready(volume, since);
    if (result < 0)
        return error_system(error, result, "cannot begin a view");
    *info = (struct view_info){
        .number = MAX(counters->running, since + 1),
        .full = !covers(counters, since),
        .time_ns = clock_now_ns(),
    };
    if (since >= counters->running) {
        /* The backup is ahead of this pool, so its views are not the ones that the stamps mean. */
        counters->published = 0;
        counters->logged_since = 0;
    }
    if (since == 0 && counters->published) {
        /* The backup was rolled back or taken over, so it may lack anything (invariant 12). */
        counters->published = 0;
        if (!counters->begun.since_ns)
            counters->begun.since_ns = counters->recent.since_ns ?: info->time_ns;
    }
    counters->logged_since = counters->logged_since ?: info->number;
    /* The lock is kept from here until the snapshot is taken: this is the view's instant. */
    counters->running = info->number + 1;
    volume->unlogged_view = 0;
    counters->begun_ns = info->time_ns;
    add_backlog(&counters->begun, &counters->recent);
    counters->recent = (struct backlog){0};
    change_log_update_holds(volume);
    TRY(committer_snapshot(volume, &view->snapshot, error));
    view->walk = view_walk_new(view->snapshot, info->full ? 0 : since, volume->hooks.classify,
                               volume->hooks.classify_context);
    return 0;
}

static int claim(struct volume *volume)
{
    LOCKED(&volume->lock);
    if (volume->view_open)
        return -EBUSY;
    volume->view_open = true;
    return 0;
}

int view_begin(struct volume *volume, uint64_t since, struct view **begun, struct view_info *info,
               struct error *error)
{
    if (since > NUMBER_MAX)
        return error_set(error, -EINVAL, "there is no view %" PRIu64, since);
    if (claim(volume) < 0)
        return error_set(error, -EBUSY, "another view is open: is a second tierd running?");
    AUTO(view_close) struct view *view = NEW(struct view);
    view->volume = volume;
    LOCKED(&volume->lock);
    TRY(begin(view, since, info, error));
    *begun = TAKE(view);
    return 0;
}

static void end_walk(struct view *view)
{
    if (view->walk)
        view_walk_free(TAKE(view->walk));
    if (view->snapshot)
        volume_snapshot_close(view->volume, TAKE(view->snapshot));
}

int view_next(struct view *view, size_t enough, struct buffer *records, struct error *error)
{
    size_t start = records->length;
    while (view->walk && records->length - start < MAX(enough, 1)) {
        view->failure = view_walk_step(view->walk, records);
        if (view->failure || view_walk_is_over(view->walk))
            end_walk(view);
    }
    if (view->failure)
        return error_set(error, view->failure,
                         "cannot read the view: the metadata is damaged, or its disks have no "
                         "room for what has changed since the view began");
    return 0;
}

void view_close(struct view *view)
{
    end_walk(view);
    struct volume *volume = view->volume;
    free(view);
    LOCKED(&volume->lock);
    volume->view_open = false;
    volume->unlogged_view = 0;
    if (volume->read_only)
        return;
    change_log_update_holds(volume);
    transaction_note(volume, COMMIT_MINOR); /* deletes what only this view held */
}

int view_publish(struct volume *volume, uint64_t number, const char *name, const void *value,
                 size_t length, struct error *error)
{
    LOCKED(&volume->lock);
    int result = committer_admit(volume);
    bool unlogged = number != 0 && number == volume->unlogged_view;
    if (result == 0 && !unlogged && !covers(&volume->counters, number))
        return error_set(error, -ESTALE, "view %" PRIu64 " is not one that can be published",
                         number);
    if (result == 0 && name)
        result = values_put(volume->sql, name, value, length);
    if (result == 0) {
        note_published(volume, number);
        transaction_note(volume, COMMIT_MINOR);
        result = trim_change_log(volume, number, number);
    }
    if (result < 0)
        return error_system(error, result, "cannot record view %" PRIu64, number);
    return committer_commit(volume, error);
}

int view_reset(struct volume *volume)
{
    LOCKED(&volume->lock);
    struct volume_counters *counters = &volume->counters;
    if (!counters->logged_since && !counters->published && !volume->unlogged_view)
        return 0;
    TRY(committer_admit(volume));
    TRY(committer_write_back(volume));
    counters->published = 0;
    counters->begun.since_ns = clock_now_ns();
    change_log_abandon(volume);
    volume->unlogged_view = 0;
    transaction_note(volume, COMMIT_MAJOR);
    return trim_change_log(volume, counters->running, counters->running);
}

static bool changed_since(const struct volume_counters *counters, uint64_t number)
{
    return number != VIEW_NONE && (!covers(counters, number) || counters->last_changed > number);
}

bool view_wait(struct volume *volume, uint64_t number, uint64_t wakes, int64_t timeout_ns)
{
    int64_t deadline_ns = clock_monotonic_ns() + MIN(timeout_ns, INT64_MAX / 2);
    LOCKED(&volume->lock);
    bool in_time = timeout_ns > 0;
    while (in_time && volume->view_wakes == wakes && !changed_since(&volume->counters, number))
        in_time = condition_wait_until(&volume->view_changed, &volume->lock, deadline_ns);
    return changed_since(&volume->counters, number);
}

uint64_t view_wakes(struct volume *volume)
{
    LOCKED(&volume->lock);
    return volume->view_wakes;
}

void view_wake(struct volume *volume)
{
    LOCKED(&volume->lock);
    volume->view_wakes++;
    condition_broadcast(&volume->view_changed);
}

int view_check_range(struct volume *volume, uint64_t number, uint64_t inode, uint64_t start,
                     uint64_t end)
{
    LOCKED(&volume->lock);
    while (start < end) {
        struct extents_step step;
        TRY(extents_find(volume, inode, start, end, &step));
        for (int i = 0; i < step.count; start = extent_end(&step.extents[i++]))
            if (step.extents[i].offset != start || step.extents[i].stamp > number)
                return -ESTALE;
        if (start != step.end)
            return -ESTALE;
    }
    return 0;
}

int view_change(struct volume *volume, const uint64_t *inodes, size_t count,
                int (*change)(void *context, struct sql *sql), void *context)
{
    LOCKED(&volume->lock);
    TRY(committer_admit(volume));
    int result = 0;
    for (size_t i = 0; i < count && result == 0; i++) {
        result = node_restamp(volume, inodes[i]);
        if (result == -ESTALE)
            result = 0;
    }
    if (result == 0)
        result = change(context, volume->sql);
    transaction_note(volume, COMMIT_MAJOR);
    return result;
}

void view_backlog(struct volume *volume, struct view_backlog *backlog)
{
    LOCKED(&volume->lock);
    struct volume_counters *counters = &volume->counters;
    /* A change that a wrong clock dated ahead would never come to be late (invariant 16). */
    int64_t now_ns = clock_now_ns();
    counters->begun.since_ns = MIN(counters->begun.since_ns, now_ns);
    counters->recent.since_ns = MIN(counters->recent.since_ns, now_ns);
    *backlog = (struct view_backlog){.published = counters->published};
    if (counters->published)
        backlog->published_ns = counters->published_ns;
    if (counters->last_changed <= counters->published)
        return;
    struct backlog sum = counters->begun;
    add_backlog(&sum, &counters->recent);
    bool everything = counters->published == 0;
    backlog->inodes = everything ? counters->inodes : sum.inodes;
    backlog->bytes = everything ? counters->file_bytes : MIN(sum.bytes, counters->file_bytes);
    backlog->since_ns = sum.since_ns;
}
