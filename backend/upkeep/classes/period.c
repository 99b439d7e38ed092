/*
 * Ends periods. Each end stores the uses, ranks the files and counts the classes. Several periods
 * may end at once, after the pool was not mounted or the clock has jumped; popularity decays by
 * their number, so one ranking serves for all.
 */
#include "backend/upkeep/classes/classes.h"
#include "backend/upkeep/classes/rank.h"

static void advance(struct heat *heat, uint64_t periods, int64_t length_ns, uint64_t last_inode)
{
    LOCKED(&heat->lock);
    struct heat_state *state = &heat->state;
    state->period += periods;
    state->started_ns += (int64_t)periods * length_ns;
    last_inode = MAX(last_inode, state->last_before);
    state->last_old = periods > 1 ? last_inode : state->last_before;
    state->last_before = last_inode;
}

static int end_periods(struct heat *heat, uint64_t periods, int64_t length_ns, struct error *error)
{
    uint64_t activity = volume_activity(heat->volume);
    /* An idle pool lets its disks sleep: the number of the period follows from the clock. */
    if (heat->dormant && activity == heat->ranked_activity) {
        advance(heat, periods, length_ns, 0);
        return 0;
    }
    TRY(heat_store_uses(heat));
    struct rank_outcome ranked;
    TRY(rank_files(heat, heat_state(heat).period + periods - 1, &ranked, error));
    advance(heat, periods, length_ns, ranked.last_inode);
    heat->ranked_activity = activity;
    heat->dormant = !ranked.any_used && heat_state(heat).last_old >= ranked.last_inode;
    heat_note_change(heat);
    TRY(classes_take_census(heat, error));
    return heat_store_state(heat);
}

int period_task(struct heat *heat, struct job *job, struct error *error)
{
    int64_t length_ns = settings_integer(job->settings, "heat.epoch");
    int64_t now_ns = clock_now_ns();
    mutex_lock(&heat->lock);
    heat->state.started_ns = MIN(heat->state.started_ns, now_ns); /* The clock may go back. */
    uint64_t periods = (now_ns - heat->state.started_ns) / length_ns;
    mutex_unlock(&heat->lock);

    if (periods > 0)
        TRY(end_periods(heat, periods, length_ns, error));
    else
        TRY(heat_store_uses_if_due(heat, now_ns));
    int64_t started_ns = heat_state(heat).started_ns;
    job_due(job, started_ns + MIN(length_ns, NEVER - started_ns));
    return 0;
}
