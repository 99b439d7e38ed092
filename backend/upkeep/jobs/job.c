#include "backend/upkeep/jobs/job.h"

#include <errno.h>

void job_begin(struct job *job)
{
    struct scheduler *scheduler = job->scheduler;
    job->volume = scheduler->volume;
    job->pool = scheduler->pool;
    job->settings = scheduler->settings;
    LOCKED(&scheduler->lock);
    job->due_ns = NEVER;
    job->next = scheduler->jobs;
    scheduler->jobs = job;
}

void job_end(struct job *job)
{
    REQUIRE(!job->has_turn);
    LOCKED(&job->scheduler->lock);
    struct job **link = &job->scheduler->jobs;
    while (*link != job)
        link = &(*link)->next;
    *link = job->next;
}

void job_take_turn(struct job *job)
{
    struct scheduler *scheduler = job->scheduler;
    ASSERT_LOCKED(&scheduler->lock);
    REQUIRE(!scheduler->turn_taken);
    scheduler->turn_taken = job->has_turn = true;
    job->config_version = scheduler->config_version;
}

bool job_try_turn(struct job *job)
{
    struct scheduler *scheduler = job->scheduler;
    LOCKED(&scheduler->lock);
    if (scheduler->turn_taken) {
        scheduler->turn_wanted++;
        condition_broadcast(&scheduler->changed);
        int64_t deadline_ns = clock_monotonic_ns() + SECOND_NS;
        while (scheduler->turn_taken &&
               condition_wait_until(&scheduler->changed, &scheduler->lock, deadline_ns))
            continue;
        scheduler->turn_wanted--;
    }
    if (!scheduler->turn_taken)
        job_take_turn(job);
    return job->has_turn;
}

void job_give_turn(struct job *job)
{
    struct scheduler *scheduler = job->scheduler;
    LOCKED(&scheduler->lock);
    REQUIRE(job->has_turn);
    scheduler->turn_taken = job->has_turn = false;
    condition_broadcast(&scheduler->changed);
}

int job_check_locked(const struct job *job)
{
    const struct scheduler *scheduler = job->scheduler;
    ASSERT_LOCKED(&scheduler->lock);
    if (scheduler->stopping)
        return -ECANCELED;
    if (!job->has_turn)
        return 0;
    bool displaced = job->kind == JOB_BACKGROUND && scheduler->turn_wanted > 0;
    return displaced || job->config_version != scheduler->config_version ? -EAGAIN : 0;
}

int job_check(struct job *job)
{
    mutex_lock(&job->scheduler->lock);
    int result = job_check_locked(job);
    const char *task = job->task ? job->task : "upkeep";
    uint64_t done_bytes = job->done_bytes;
    uint64_t total_bytes = job->total_bytes;
    mutex_unlock(&job->scheduler->lock);

    TRY(progress_report(job->progress, task, done_bytes, total_bytes));
    return result;
}

bool job_interrupted(int result)
{
    return result == -ECANCELED || result == -EAGAIN;
}

int job_sleep_until(struct job *job, int64_t until_ns)
{
    struct scheduler *scheduler = job->scheduler;
    while (clock_monotonic_ns() < until_ns) {
        TRY(job_check(job));
        LOCKED(&scheduler->lock);
        condition_wait_until(&scheduler->changed, &scheduler->lock,
                             MIN(until_ns, clock_monotonic_ns() + SECOND_NS));
    }
    return 0;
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
    LOCKED(&job->scheduler->lock);
    job->due_ns = MIN(job->due_ns, due_ns);
}

bool job_quiet_for(struct job *job, int64_t duration_ns)
{
    int64_t active_ns = scheduler_last_active_ns(job->scheduler);
    return clock_monotonic_ns() - active_ns >= duration_ns;
}

void job_plan(struct job *job, const char *task, uint64_t total_bytes)
{
    LOCKED(&job->scheduler->lock);
    job->task = task;
    job->done_bytes = 0;
    job->total_bytes = total_bytes;
}

void job_advance(struct job *job, uint64_t bytes)
{
    LOCKED(&job->scheduler->lock);
    job->done_bytes = MIN(job->done_bytes + bytes, job->total_bytes);
}

void job_count(struct job *job, const struct upkeep_tally *more)
{
    LOCKED(&job->scheduler->lock);
    upkeep_tally_add(&job->tally, more);
    upkeep_tally_add(&job->scheduler->totals, more);
}
