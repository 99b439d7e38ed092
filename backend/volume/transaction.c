#include "backend/volume/transaction.h"

/* A transaction is due once it has this many rows, has been left alone so long, or is this old. */
#define ROWS_ENOUGH 4096
#define IDLE_NS (500 * MILLISECOND_NS)
/* A second short of the five that are promised, to leave time for the commit itself. */
#define AGE_NS (4 * SECOND_NS)

int transaction_allowed(struct volume *volume)
{
    ASSERT_LOCKED(&volume->lock);
    if (volume->read_only)
        return -EROFS;
    return volume->committer.state == COMMIT_FAILED || sql_failure(volume->sql) ? -EIO : 0;
}

uint64_t transaction_rows(const struct volume *volume)
{
    ASSERT_LOCKED(&volume->lock);
    const struct transaction *running = &volume->transaction;
    return sql_changes(volume->sql) - running->rows_before + running->extra_rows +
           volume->dirty_count;
}

void transaction_note(struct volume *volume, enum commit_kind kind)
{
    ASSERT_LOCKED(&volume->lock);
    struct transaction *running = &volume->transaction;
    if (kind == COMMIT_MAJOR)
        running->kind = COMMIT_MAJOR;
    running->last_change_ns = clock_monotonic_ns();
    if (!running->first_change_ns) {
        running->first_change_ns = MAX(running->last_change_ns, 1);
        wakeup_send(&volume->wakeup, WAKEUP_LOOK);
    } else if (!running->due_at_once && transaction_rows(volume) >= ROWS_ENOUGH) {
        running->due_at_once = true;
        wakeup_send(&volume->wakeup, WAKEUP_LOOK);
    }
}

int64_t transaction_due_ns(const struct volume *volume)
{
    ASSERT_LOCKED(&volume->lock);
    const struct transaction *running = &volume->transaction;
    if (!running->first_change_ns || volume->committer.state == COMMIT_FAILED)
        return INT64_MAX;
    if (running->due_at_once)
        return 0;
    return MIN(running->last_change_ns + IDLE_NS, running->first_change_ns + AGE_NS);
}

void transaction_begin_next(struct volume *volume, uint64_t carried_rows)
{
    ASSERT_LOCKED(&volume->lock);
    volume->transaction = (struct transaction){
        .kind = COMMIT_MINOR, .rows_before = sql_changes(volume->sql), .extra_rows = carried_rows};
}

void transaction_postpone(struct volume *volume, enum commit_kind kind)
{
    ASSERT_LOCKED(&volume->lock);
    /* If the commit stopped before it prepared, the old times would make it due again at once. */
    volume->transaction.first_change_ns = 0;
    volume->transaction.due_at_once = false;
    transaction_note(volume, kind);
}

void transaction_yield(struct volume *volume)
{
    ASSERT_LOCKED(&volume->lock);
    mutex_unlock(&volume->lock);
    clock_sleep_ns(TRANSACTION_YIELD_NS);
    mutex_lock(&volume->lock);
}
