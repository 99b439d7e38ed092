#include "backend/upkeep/chore.h"

#include <errno.h>

#include "backend/upkeep/courtesy.h"

/* Applications count as busy for this long after an operation. */
#define BUSY_NS (50 * MILLISECOND_NS)

void chore_begin(struct chore *chore)
{
    struct upkeep *upkeep = chore->upkeep;
    LOCKED(&upkeep->lock);
    chore->due_ns = NEVER;
    chore->next = upkeep->chores;
    upkeep->chores = chore;
}

void chore_end(struct chore *chore)
{
    LOCKED(&chore->upkeep->lock);
    struct chore **link = &chore->upkeep->chores;
    while (*link != chore)
        link = &(*link)->next;
    *link = chore->next;
}

static int check_locked(const struct chore *chore)
{
    const struct upkeep *upkeep = chore->upkeep;
    if (upkeep->stopping)
        return -ECANCELED;
    if (!chore->has_turn)
        return 0;
    bool displaced = chore->kind == CHORE_BACKGROUND && upkeep->turn_wanted > 0;
    return displaced || chore->era != upkeep->era ? -EAGAIN : 0;
}

int chore_check(struct chore *chore)
{
    mutex_lock(&chore->upkeep->lock);
    int result = check_locked(chore);
    const char *task = chore->task ? chore->task : "upkeep";
    uint64_t done_bytes = chore->done_bytes;
    uint64_t total_bytes = chore->total_bytes;
    mutex_unlock(&chore->upkeep->lock);

    TRY(progress_report(chore->progress, task, done_bytes, total_bytes));
    return result;
}

bool chore_interrupted(int result)
{
    return result == -ECANCELED || result == -EAGAIN;
}

bool chore_slice_over(struct chore *chore)
{
    if (chore->kind != CHORE_BACKGROUND || clock_monotonic_ns() < chore->slice_end_ns)
        return false;
    chore_due(chore, 0);
    return true;
}

void chore_due(struct chore *chore, int64_t due_ns)
{
    LOCKED(&chore->upkeep->lock);
    chore->due_ns = MIN(chore->due_ns, due_ns);
}

/* Returns when applications were last seen to use the volume. */
static int64_t last_active_ns(struct upkeep *upkeep)
{
    uint64_t activity = volume_activity(upkeep->volume);
    LOCKED(&upkeep->lock);
    if (activity > upkeep->activity) {
        upkeep->activity = activity;
        upkeep->active_ns = clock_monotonic_ns();
    }
    return upkeep->active_ns;
}

bool chore_quiet_for(struct chore *chore, int64_t duration_ns)
{
    int64_t active_ns = last_active_ns(chore->upkeep);
    return clock_monotonic_ns() - active_ns >= duration_ns;
}

void chore_plan(struct chore *chore, const char *task, uint64_t total_bytes)
{
    LOCKED(&chore->upkeep->lock);
    chore->task = task;
    chore->done_bytes = 0;
    chore->total_bytes = total_bytes;
}

void chore_advance(struct chore *chore, uint64_t bytes)
{
    LOCKED(&chore->upkeep->lock);
    chore->done_bytes = MIN(chore->done_bytes + bytes, chore->total_bytes);
}

static void add_tally(struct upkeep_tally *sum, const struct upkeep_tally *more)
{
    sum->repaired_bytes += more->repaired_bytes;
    sum->moved_bytes += more->moved_bytes;
    sum->rewritten_bytes += more->rewritten_bytes;
    sum->encoded_bytes += more->encoded_bytes;
    sum->fetched_bytes += more->fetched_bytes;
    sum->checked_bytes += more->checked_bytes;
    sum->bad_blocks += more->bad_blocks;
    sum->healed_blocks += more->healed_blocks;
    sum->swept_files += more->swept_files;
    sum->skipped_shards += more->skipped_shards;
}

void chore_count(struct chore *chore, const struct upkeep_tally *more)
{
    LOCKED(&chore->upkeep->lock);
    add_tally(&chore->tally, more);
    add_tally(&chore->upkeep->totals, more);
}

/* How long to rest after a step that moved `bytes`, for the sake of applications or of the cap. */
static int64_t rest_ns(const struct pacer *pacer, uint64_t bytes)
{
    struct upkeep *upkeep = pacer->chore->upkeep;
    /* A step that met a hung disk says nothing about the load. */
    int64_t worked_ns = MIN(clock_monotonic_ns() - pacer->step_began_ns, SECOND_NS);
    bool busy = last_active_ns(upkeep) > pacer->step_began_ns - BUSY_NS;
    int64_t rest = busy ? COURTESY_REST_FACTOR * worked_ns : 0;

    int64_t bandwidth = settings_integer(upkeep->settings, "upkeep.bandwidth");
    if (pacer->chore->kind == CHORE_BACKGROUND && bandwidth > 0)
        rest = MAX(rest, (int64_t)((double)bytes / (double)bandwidth * SECOND_NS));
    return rest;
}

/* Rests queue up behind each other, so that the limits hold for all threads together. */
static void take_rest(struct chore *chore, int64_t duration_ns)
{
    struct upkeep *upkeep = chore->upkeep;
    LOCKED(&upkeep->lock);
    int64_t until_ns = MAX(upkeep->resume_ns, clock_monotonic_ns()) + duration_ns;
    upkeep->resume_ns = until_ns;
    while (check_locked(chore) == 0 && upkeep->reclaiming == 0 && upkeep->resume_ns != 0)
        if (!condition_wait_until(&upkeep->changed, &upkeep->lock, until_ns))
            return;
    upkeep->resume_ns = 0;
    condition_broadcast(&upkeep->changed);
}

static int pace_step(void *context, uint64_t read_bytes, uint64_t written_bytes)
{
    struct pacer *pacer = context;
    if (pacer->chore->kind != CHORE_RECLAIM) {
        int64_t duration_ns = rest_ns(pacer, MAX(read_bytes, written_bytes));
        if (duration_ns > 0)
            take_rest(pacer->chore, duration_ns);
    }
    pacer->step_began_ns = clock_monotonic_ns();
    int result = chore_check(pacer->chore);
    return result == -EAGAIN && !pacer->gives_up ? 0 : result;
}

void pacer_init(struct pacer *pacer, struct chore *chore)
{
    *pacer = (struct pacer){
        .pace = {.step = pace_step, .context = pacer},
        .chore = chore,
        .step_began_ns = clock_monotonic_ns(),
    };
}
