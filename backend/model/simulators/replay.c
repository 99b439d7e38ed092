/*
 * Each day some disks arrive, and some fail at the deployment's true rates. The planner never sees
 * those rates: its curves are built from the failures alone. New data is taken to keep every disk
 * equally full, including those just emptied.
 */
#include "backend/model/simulators/replay.h"

#include "backend/model/live/pacemaker.h"

/* The policies that run the planner come first. */
#define PLANNED 2

struct run {
    const struct replay_options *options;
    struct replay *replay;
    struct deployment deployment;
    uint64_t random;
    uint32_t day;
    size_t arrived;
    uint32_t *alive; /* by arrival, whose index is its cohort's id */
    struct policy policies[PLANNED];
    struct fleet fleets[PLANNED];
    double disk_days;
    double plain_disk_days[REPLAY_POLICIES]; /* what the fallback needs for the same data */
};

struct replay_options replay_defaults(void)
{
    struct replay_options options = {
        .policy = policy_defaults(),
        .canaries = 3000,
        .capacity_bytes = 8e12,
        .fill = 0.8,
        .seed = 1,
    };

    options.policy.least_group = 500;
    return options;
}

static void deploy(struct run *run)
{
    const struct replay_options *options = run->options;

    for (; run->arrived < run->deployment.arrival_count; run->arrived++) {
        const struct arrival *arrival = &run->deployment.arrivals[run->arrived];
        struct replay_model *model = &run->replay->models[arrival->model];
        if (arrival->day > run->day)
            return;

        bool canary = !arrival->batch && model->trickle_disks < options->canaries;
        *(arrival->batch ? &model->batch_disks : &model->trickle_disks) += arrival->disks;
        run->alive[run->arrived] = arrival->disks;
        for (size_t i = 0; i < PLANNED; i++) {
            struct fleet *fleet = &run->fleets[i];
            const struct policy *policy = &run->policies[i];
            struct cohort cohort = {
                .id = (uint32_t)run->arrived,
                .disks = arrival->disks,
                .curve = model->learned,
                .born_day = run->day,
                .stored_bytes = options->capacity_bytes * options->fill,
                .capacity_bytes = options->capacity_bytes,
                .canary = canary && !policy->reactive,
                .group = arrival->batch ? fleet_add_group(fleet, policy->fallback, true)
                                        : fleet_home(fleet, policy),
            };
            APPEND(fleet->cohorts, fleet->cohort_count, cohort);
        }
    }
}

static double true_rate(const struct run *run, size_t arrival_index)
{
    const struct arrival *arrival = &run->deployment.arrivals[arrival_index];

    return run->deployment.models[arrival->model].rates[run->day - arrival->day];
}

/* The only way in which the truth reaches the planner. */
static void fail_disks(struct run *run)
{
    for (size_t i = 0; i < run->arrived; i++) {
        const struct arrival *arrival = &run->deployment.arrivals[i];
        struct replay_model *model = &run->replay->models[arrival->model];
        uint32_t failures = deployment_failures(run->alive[i], true_rate(run, i), &run->random);

        curve_add(model->learned,
                  (struct evidence_span){run->day - arrival->day, 1, run->alive[i], failures});
        model->failures += failures;
        run->alive[i] -= failures;
    }
    for (size_t i = 0; i < PLANNED; i++) {
        for (size_t j = 0; j < run->fleets[i].cohort_count; j++)
            run->fleets[i].cohorts[j].disks = run->alive[run->fleets[i].cohorts[j].id];
    }
}

/* Books a day of some disks that take the space of `stored`, and are as safe as `weakest`. */
static void book(struct run *run, enum replay_policy which, size_t arrival, struct scheme stored,
                 struct scheme weakest, uint64_t group_disks)
{
    const struct replay_options *options = run->options;
    struct replay_outcome *outcome = &run->replay->outcomes[which];
    struct policy_disks disks = {group_disks, options->capacity_bytes * options->fill};

    outcome->daily_saved[run->day] +=
        run->alive[arrival] * (scheme_overhead(options->policy.fallback) / scheme_overhead(stored));
    if (true_rate(run, arrival) > policy_tolerated_rate(&options->policy, weakest, disks))
        outcome->underprotected_disk_days += run->alive[arrival];
}

/* Until a transition ends, its disks count with the costlier scheme and with the weaker one. */
static void book_fleet(struct run *run, enum replay_policy which)
{
    const struct fleet *fleet = &run->fleets[which];

    for (size_t i = 0; i < fleet->group_count; i++) {
        const struct group *group = &fleet->groups[i];
        uint64_t disks = fleet_disks(fleet, group->id).count;

        for (size_t j = 0; j < fleet->cohort_count; j++) {
            const struct cohort *cohort = &fleet->cohorts[j];
            if (cohort->group != group->id)
                continue;

            const struct transition *moving = fleet_transition(fleet, cohort->transition);
            bool shrinking = moving && scheme_overhead(moving->from) > scheme_overhead(moving->to);
            book(run, which, cohort->id, shrinking ? moving->from : group->scheme,
                 moving ? cohort->held : group->scheme, disks);
        }
    }
}

static void book_references(struct run *run, uint64_t disk_count)
{
    const struct policy *policy = &run->options->policy;
    struct policy_disks disks = {disk_count, run->options->capacity_bytes * run->options->fill};

    for (size_t i = 0; i < run->arrived; i++) {
        struct scheme ideal = policy_cheapest(policy, true_rate(run, i), disks);
        if (scheme_overhead(ideal) > scheme_overhead(policy->fallback))
            ideal = policy->fallback;
        book(run, REPLAY_IDEAL, i, ideal, ideal, disk_count);
        book(run, REPLAY_FIXED, i, policy->fallback, policy->fallback, disk_count);
    }
}

static void count_new_moves(struct run *run, enum replay_policy which)
{
    const struct fleet *fleet = &run->fleets[which];

    for (size_t i = 0; i < fleet->cohort_count; i++) {
        const struct transition *moving = fleet_transition(fleet, fleet->cohorts[i].transition);
        if (moving && moving->started_day == run->day)
            run->replay->outcomes[which].disks_moved[moving->method] += fleet->cohorts[i].disks;
    }
}

static void carry_out(struct run *run, enum replay_policy which, uint64_t disk_count)
{
    struct fleet *fleet = &run->fleets[which];
    const struct policy *policy = &run->policies[which];
    struct replay_outcome *outcome = &run->replay->outcomes[which];
    uint64_t bytes = 0;
    bool urgent = false;

    for (size_t i = 0; i < fleet->transition_count; i++) {
        struct transition *transition = &fleet->transitions[i];
        double done =
            MIN(transition->left_bytes, pacemaker_bytes_per_day(fleet, policy, transition));
        transition->left_bytes -= done;
        /* In whole megabytes, so that rounding cannot lift a day at the cap above it. */
        bytes += (uint64_t)(done / 1e6);
        urgent |= transition->urgent && !policy->reactive;
    }
    for (size_t i = fleet->transition_count; i-- > 0;) {
        if (fleet->transitions[i].left_bytes <= 0)
            fleet_finish(fleet, fleet->transitions[i].id);
    }
    outcome->daily_io[run->day] =
        (double)bytes / (policy->disk_bytes_per_day / 1e6 * (double)disk_count);
    outcome->urgent_days += urgent;
    outcome->most_groups = MAX(outcome->most_groups, fleet->group_count);
}

static void live_a_day(struct run *run)
{
    uint64_t disks = 0;

    deploy(run);
    for (size_t i = 0; i < run->arrived; i++)
        disks += run->alive[i];
    if (disks == 0)
        return;

    for (enum replay_policy which = 0; which < PLANNED; which++) {
        pacemaker_plan(&run->fleets[which], &run->policies[which], run->day);
        count_new_moves(run, which);
        book_fleet(run, which);
        carry_out(run, which, disks);
    }
    book_references(run, disks);

    run->replay->daily_disks[run->day] = (double)disks;
    run->disk_days += (double)disks;
    for (size_t i = 0; i < REPLAY_POLICIES; i++) {
        struct replay_outcome *outcome = &run->replay->outcomes[i];
        run->plain_disk_days[i] += outcome->daily_saved[run->day];
        outcome->daily_saved[run->day] = 1 - (double)disks / outcome->daily_saved[run->day];
        outcome->space_saved = 1 - run->disk_days / run->plain_disk_days[i];
        outcome->peak_io = MAX(outcome->peak_io, outcome->daily_io[run->day]);
        outcome->mean_io +=
            (outcome->daily_io[run->day] - outcome->mean_io) * (double)disks / run->disk_days;
    }
    fail_disks(run);
}

int replay_run(const struct evidence *evidence, const struct replay_options *options,
               struct replay *replay, struct error *error)
{
    struct run run = {.options = options, .replay = replay, .random = options->seed};

    *replay = (struct replay){0};
    TRY(deployment_draw(evidence, options->disks, options->days, options->pattern, &run.random,
                        &run.deployment, error));
    run.alive = NEW_ARRAY(uint32_t, run.deployment.arrival_count);
    run.policies[REPLAY_ADAPTIVE] = run.policies[REPLAY_REACTIVE] = options->policy;
    run.policies[REPLAY_REACTIVE].reactive = true;

    replay->daily_disks = NEW_ARRAY(double, options->days);
    for (size_t i = 0; i < REPLAY_POLICIES; i++) {
        replay->outcomes[i].daily_saved = NEW_ARRAY(double, options->days);
        replay->outcomes[i].daily_io = NEW_ARRAY(double, options->days);
    }
    replay->model_count = run.deployment.model_count;
    for (size_t i = 0; i < replay->model_count; i++) {
        replay->models[i].name = run.deployment.models[i].source->name;
        replay->models[i].learned = curve_new();
    }

    for (run.day = 0; run.day < options->days; run.day++) {
        (void)progress_report(options->progress, PROGRESS_COUNTING("replaying days"), run.day,
                              options->days);
        live_a_day(&run);
    }

    for (size_t i = 0; i < replay->model_count; i++)
        replay->models[i].true_rates = TAKE(run.deployment.models[i].rates);
    for (size_t i = 0; i < PLANNED; i++)
        fleet_free(&run.fleets[i]);
    deployment_free(&run.deployment);
    free(run.alive);
    return 0;
}

void replay_free(struct replay *replay)
{
    for (size_t i = 0; i < REPLAY_POLICIES; i++) {
        free(replay->outcomes[i].daily_saved);
        free(replay->outcomes[i].daily_io);
    }
    for (size_t i = 0; i < replay->model_count; i++) {
        free(replay->models[i].true_rates);
        curve_free(replay->models[i].learned);
    }
    free(replay->daily_disks);
    *replay = (struct replay){0};
}
