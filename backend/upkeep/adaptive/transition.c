/*
 * Carries out transitions from one scheme to another, a stripe at a time. A pass
 * 1. loads the groups, and runs the planner if that is due (grouping.c);
 * 2. finds the stripes that do not suit their group (migration.c), and ends the transitions that
 *    have none left;
 * 3. moves or encodes those stripes, the urgent transitions first.
 *
 * Only the groups and transitions are stored. The stripes show what is left, so a transition
 * resumes after a crash. Each new stripe is read back and committed before the old one goes
 * (invariant 9). One that lacks a disk or space is passed over, and `status` says why if none
 * moves.
 *
 * When part of a group leaves, its shards move to the disks that stay. When a whole group changes
 * scheme in the block layout, data shards are regrouped where they lie and only parity is written.
 * The flow layout, or a change of layout, needs everything written again.
 *
 * In the background a transition keeps to its cap, which counts the bytes read, written and read
 * back. An urgent one is neither capped nor throttled, since its data is about to be
 * under-protected.
 */
#include <errno.h>
#include <stdio.h>

#include "backend/base/log.h"
#include "backend/base/numbers.h"
#include "backend/model/live/pacemaker.h"
#include "backend/upkeep/adaptive/adaptive.h"
#include "backend/upkeep/adaptive/migration.h"
#include "backend/upkeep/jobs/throttle.h"

#define PLAN_PERIOD_NS (6 * HOUR_NS)
#define RETRY_NS (10 * MINUTE_NS)

struct mover {
    struct adaptive *adaptive;
    struct job *job;
    struct grouping *grouping;
    struct transition *transition;
    struct throttle throttle;
    struct throttle_hook hook;
    bool progressed;
    struct error trouble; /* the last that held a stripe up */
};

/*
 * Waits until the bytes moved so far have had their time at the cap. The debt outlasts an
 * interruption, and is kept in bytes so that raising the cap takes effect at once.
 */
static int hold_to_cap(struct mover *mover)
{
    double per_day = pacemaker_bytes_per_day(&mover->grouping->fleet, &mover->grouping->policy,
                                             mover->transition);
    int64_t until_ns = mover->adaptive->paid_ns +
                       (int64_t)((double)mover->adaptive->owed_bytes / per_day * DAY_NS);

    TRY(job_sleep_until(mover->job, until_ns));
    mover->adaptive->owed_bytes = 0;
    mover->adaptive->paid_ns = mover->throttle.step_began_ns = clock_monotonic_ns();
    return 0;
}

/* `tierfs upkeep` asks for the work now, and the safety valve cannot wait. */
static bool is_capped(const struct mover *mover)
{
    return mover->job->kind == JOB_BACKGROUND && !mover->transition->urgent;
}

static int step(void *context, uint64_t read_bytes, uint64_t written_bytes)
{
    struct mover *mover = context;
    uint64_t bytes = read_bytes + written_bytes;

    mover->transition->done_bytes += bytes;
    job_advance(mover->job, bytes);
    mover->adaptive->owed_bytes += is_capped(mover) ? bytes : 0;
    int result = mover->transition->urgent
                     ? job_check(mover->job)
                     : mover->throttle.hook.step(&mover->throttle, read_bytes, written_bytes);
    if (result == 0 && is_capped(mover))
        result = hold_to_cap(mover);
    /* As with a throttle, the stripe is finished first. The next one waits off the debt. */
    return result == -EAGAIN ? 0 : result;
}

static int place(struct mover *mover, const struct redundancy_group *group,
                 struct placement *placement)
{
    placement->stream = POOL_STREAM_COLD;
    if (group->scheme.data > 1) {
        placement->among = group->disks;
        placement->among_count = group->disk_count;
    }

    int result = pool_place(mover->grouping->pool, placement);
    if (result == -ENOSPC)
        return error_set(&mover->trouble, result,
                         "a stripe needs %u disks of its group that are online and have room",
                         placement->n);
    return result;
}

static int move_strays(struct mover *mover, struct migration *migration,
                       const struct redundancy_group *group)
{
    struct pool *pool = mover->grouping->pool;
    struct stripe_info stripe;

    migration->done = true;
    TRY(pool_stripe_info(pool, migration->stripe, &stripe));

    struct placement placement = {.n = stripe.n, .shard_bytes = stripe_shard_bytes(&stripe)};
    for (size_t i = 0; i < stripe.n; i++) {
        if (ids_hold(group->disks, group->disk_count, stripe.shards[i].disk))
            placement.disks[i] = stripe.shards[i].disk;
    }
    TRY(place(mover, group, &placement));
    TRY(pool_move(pool, stripe.id, placement.disks, &mover->hook, &mover->trouble));
    mover->transition->left_bytes -= (double)migration->cost_bytes;
    return 0;
}

static int encode(struct mover *mover, struct migration *first, const struct migrations *migrations,
                  const struct redundancy_group *group)
{
    struct migration *picked[STRIPE_SHARDS_MAX];
    uint64_t segments[STRIPE_SHARDS_MAX];
    size_t count = migrations_pick(mover->grouping, first, migrations, group, picked);
    bool flows = mover->grouping->layout == STRIPE_FLOW && group->scheme.data > 1;
    uint32_t k = flows ? group->scheme.data : (uint32_t)count;
    struct placement placement = {.n = k + group->scheme.parity};

    for (size_t i = 0; i < count; i++) {
        picked[i]->done = true;
        segments[i] = picked[i]->segment;
        placement.disks[i] = picked[i]->disk;
        placement.shard_bytes =
            MAX(placement.shard_bytes, picked[i]->bytes / (flows ? k : 1) + SHARD_BLOCK_BYTES);
    }
    TRY(place(mover, group, &placement));

    struct encoding encoding = {flows ? STRIPE_FLOW : STRIPE_BLOCK, k, placement.n, segments,
                                placement.disks};
    TRY(pool_encode(mover->grouping->pool, &encoding, &mover->hook, &mover->trouble));
    for (size_t i = 0; i < count; i++)
        mover->transition->left_bytes -= (double)picked[i]->cost_bytes;
    return 0;
}

/* A stripe that cannot be moved does not hold up the others. */
static int move_one(struct mover *mover, struct migration *migration,
                    const struct migrations *migrations, struct error *error)
{
    struct grouping *grouping = mover->grouping;
    struct redundancy_group group;

    grouping_group(grouping, fleet_group(&grouping->fleet, migration->group), &group);
    TRY(job_check(mover->job));
    throttle_init(&mover->throttle, mover->job);
    if (is_capped(mover))
        TRY(hold_to_cap(mover));

    struct error before = mover->trouble;
    int result = migration->segment ? encode(mover, migration, migrations, &group)
                                    : move_strays(mover, migration, &group);
    if (result == -ESTALE || job_interrupted(result))
        mover->trouble = before;
    /* A segment that was deleted meanwhile has held back its partners. */
    mover->progressed |= result == 0 || result == -ESTALE;
    TRY(grouping_save(grouping));
    if (job_interrupted(result))
        return result;
    /* The old shards are freed by the commit. */
    return result == 0 ? volume_commit(grouping->volume, error) : 0;
}

static int run_transition(struct mover *mover, const struct migrations *migrations,
                          struct error *error)
{
    job_plan(mover->job, "transition", (uint64_t)mover->transition->left_bytes);
    for (size_t i = 0; i < migrations->count; i++) {
        struct migration *migration = &migrations->all[i];
        while (!migration->done && migration->transition == mover->transition->id) {
            if (job_slice_over(mover->job))
                return 0;
            TRY(move_one(mover, migration, migrations, error));
        }
    }
    return 0;
}

static void log_transition(const struct transition *it, const char *state)
{
    log_info("the transition from %s to %s (%s, %s) %s", scheme_text(it->from).text,
             scheme_text(it->to).text, transition_reason_name(it->reason),
             transition_method_name(it->method), state);
}

/* Returns whether any had nothing left to do. */
static bool finish_idle(struct fleet *fleet)
{
    size_t before = fleet->transition_count;

    for (size_t i = fleet->transition_count; i-- > 0;) {
        const struct transition *it = &fleet->transitions[i];
        if (it->left_bytes > 0)
            continue;
        if (it->done_bytes > 0)
            log_transition(it, "is complete");
        fleet_finish(fleet, it->id);
    }
    return fleet->transition_count < before;
}

static int plan_if_due(struct adaptive *adaptive, struct job *job, struct grouping *grouping,
                       bool again)
{
    if (again || job->kind == JOB_COMMAND || adaptive->planned_version != job->config_version ||
        llabs(clock_now_ns() - adaptive->planned_ns) >= PLAN_PERIOD_NS) {
        TRY(grouping_plan(grouping));
        adaptive->planned_version = job->config_version;
        adaptive->planned_ns = clock_now_ns();
    }
    if (grouping->automatic)
        job_due(job, adaptive->planned_ns + PLAN_PERIOD_NS);
    return 0;
}

static void note_trouble(struct job *job, const struct mover *mover, bool unfinished)
{
    const char *cause = mover->trouble.code ? mover->trouble.message
                                            : "some stripes wait for a missing disk or a repair";
    bool stuck = unfinished && !mover->progressed && !job_slice_over(job);

    if (stuck)
        job_due(job, clock_now_ns() + RETRY_NS);
    struct adaptive *adaptive = mover->adaptive;
    LOCKED(&adaptive->lock);
    snprintf(adaptive->stuck.message, sizeof adaptive->stuck.message, "%s", stuck ? cause : "");
}

/* Sets `more` if another pass may find more to do. */
static int run_pass(struct adaptive *adaptive, struct job *job, bool again, bool *more,
                    struct error *error)
{
    AUTO_GROUPING struct grouping grouping = {0};
    struct fleet *fleet = &grouping.fleet;
    struct mover mover = {
        .adaptive = adaptive, .job = job, .grouping = &grouping, .hook = {step, &mover}};

    TRY(grouping_load(job->volume, &grouping));
    TRY(plan_if_due(adaptive, job, &grouping, again));

    AUTO_MIGRATIONS struct migrations migrations = migrations_find(&grouping);
    bool finished = finish_idle(fleet);
    TRY(grouping_save(&grouping));
    for (int urgent = 1; urgent >= 0; urgent--) {
        for (size_t i = 0; i < fleet->transition_count; i++) {
            mover.transition = &fleet->transitions[i];
            if (mover.transition->urgent != urgent)
                continue;
            if (mover.transition->started_day == grouping.today)
                log_transition(mover.transition, urgent ? "begins, with no cap" : "begins");
            TRY(run_transition(&mover, &migrations, error));
        }
    }
    note_trouble(job, &mover, fleet->transition_count > 0);
    *more = finished || mover.progressed;
    return 0;
}

int transition_task(struct adaptive *adaptive, struct job *job, struct error *error)
{
    REQUIRE(job->has_turn);
    /* Each pass moves stripes or ends a transition; the bound is for rules that contradict. */
    for (int pass = 0; pass < 100; pass++) {
        bool more;
        TRY(run_pass(adaptive, job, pass > 0, &more, error));
        if (!more || job_slice_over(job))
            break;
    }
    return 0;
}
