#include "backend/upkeep/jobs/job.h"

#include <errno.h>

#include "backend/upkeep/jobs/backup_throttle.h"

/* Applications count as busy for this long after an operation. */
#define BUSY_NS (50 * MILLISECOND_NS)

void job_begin(struct job *job)
{
    struct upkeep *upkeep = job->upkeep;
    LOCKED(&upkeep->lock);
    job->due_ns = NEVER;
    job->next = upkeep->jobs;
    upkeep->jobs = job;
}

void job_end(struct job *job)
{
    LOCKED(&job->upkeep->lock);
    struct job **link = &job->upkeep->jobs;
    while (*link != job)
        link = &(*link)->next;
    *link = job->next;
}

static int check_locked(const struct job *job)
{
    const struct upkeep *upkeep = job->upkeep;
    if (upkeep->stopping)
        return -ECANCELED;
    if (!job->has_turn)
        return 0;
    bool displaced = job->kind == JOB_BACKGROUND && upkeep->turn_wanted > 0;
    return displaced || job->era != upkeep->era ? -EAGAIN : 0;
}

int job_check(struct job *job)
{
    mutex_lock(&job->upkeep->lock);
    int result = check_locked(job);
    const char *task = job->task ? job->task : "upkeep";
    uint64_t done_bytes = job->done_bytes;
    uint64_t total_bytes = job->total_bytes;
    mutex_unlock(&job->upkeep->lock);

    TRY(progress_report(job->progress, task, done_bytes, total_bytes));
    return result;
}

bool job_interrupted(int result)
{
    return result == -ECANCELED || result == -EAGAIN;
}

bool job_slice_over(struct job *job)
{
    if (job->kind != JOB_BACKGROUND || clock_monotonic_ns() < job->slice_end_ns)
        return false;
    job_due(job, 0);
    return true;
}

void job_due(struct job *job, int64_t due_ns)
{
    LOCKED(&job->upkeep->lock);
    job->due_ns = MIN(job->due_ns, due_ns);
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

bool job_quiet_for(struct job *job, int64_t duration_ns)
{
    int64_t active_ns = last_active_ns(job->upkeep);
    return clock_monotonic_ns() - active_ns >= duration_ns;
}

void job_plan(struct job *job, const char *task, uint64_t total_bytes)
{
    LOCKED(&job->upkeep->lock);
    job->task = task;
    job->done_bytes = 0;
    job->total_bytes = total_bytes;
}

void job_advance(struct job *job, uint64_t bytes)
{
    LOCKED(&job->upkeep->lock);
    job->done_bytes = MIN(job->done_bytes + bytes, job->total_bytes);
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

void job_count(struct job *job, const struct upkeep_tally *more)
{
    LOCKED(&job->upkeep->lock);
    add_tally(&job->tally, more);
    add_tally(&job->upkeep->totals, more);
}

/* How long to rest after a step that moved `bytes`, for the sake of applications or of the cap. */
static int64_t rest_ns(const struct throttle *throttle, uint64_t bytes)
{
    struct upkeep *upkeep = throttle->job->upkeep;
    /* A step that met a hung disk says nothing about the load. */
    int64_t worked_ns = MIN(clock_monotonic_ns() - throttle->step_began_ns, SECOND_NS);
    bool busy = last_active_ns(upkeep) > throttle->step_began_ns - BUSY_NS;
    int64_t rest = busy ? THROTTLE_REST_FACTOR * worked_ns : 0;

    int64_t bandwidth = settings_integer(upkeep->settings, "upkeep.bandwidth");
    if (throttle->job->kind == JOB_BACKGROUND && bandwidth > 0)
        rest = MAX(rest, (int64_t)((double)bytes / (double)bandwidth * SECOND_NS));
    return rest;
}

/* Rests queue up behind each other, so that the limits hold for all threads together. */
static void take_rest(struct job *job, int64_t duration_ns)
{
    struct upkeep *upkeep = job->upkeep;
    LOCKED(&upkeep->lock);
    int64_t until_ns = MAX(upkeep->resume_ns, clock_monotonic_ns()) + duration_ns;
    upkeep->resume_ns = until_ns;
    while (check_locked(job) == 0 && upkeep->reclaiming == 0 && upkeep->resume_ns != 0)
        if (!condition_wait_until(&upkeep->changed, &upkeep->lock, until_ns))
            return;
    upkeep->resume_ns = 0;
    condition_broadcast(&upkeep->changed);
}

static int pace_step(void *context, uint64_t read_bytes, uint64_t written_bytes)
{
    struct throttle *throttle = context;
    if (throttle->job->kind != JOB_RECLAIM) {
        int64_t duration_ns = rest_ns(throttle, MAX(read_bytes, written_bytes));
        if (duration_ns > 0)
            take_rest(throttle->job, duration_ns);
    }
    throttle->step_began_ns = clock_monotonic_ns();
    int result = job_check(throttle->job);
    return result == -EAGAIN && !throttle->gives_up ? 0 : result;
}

void throttle_init(struct throttle *throttle, struct job *job)
{
    *throttle = (struct throttle){
        .pace = {.step = pace_step, .context = throttle},
        .job = job,
        .step_began_ns = clock_monotonic_ns(),
    };
}
