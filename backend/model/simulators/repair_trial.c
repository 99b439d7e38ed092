#include "backend/model/simulators/repair_trial.h"

#include <math.h>

#include "backend/base/random.h"
#include "backend/base/units.h"
#include "backend/model/live/odds.h"
#include "backend/model/simulators/repair_policy.h"

#define SECTOR_BYTES 4096
/* The lengths of absences are log-logistic, as the paper fits them to Google's measurements. */
#define ABSENCE_MEDIAN 60
#define ABSENCE_SHAPE 1.1
/* Rates are tallied in steps of 0.25% down from the peak, as far as a 28,000th of it. */
#define TALLY_STEP 0.0025
#define TALLY_BINS 4096

struct silence {
    uint32_t node;
    double deadline;
};

struct run {
    const struct repair_trial *trial;
    const struct repair_method *method;
    const struct repair_policy *policy;
    struct repair_outcome *outcome;
    void *state;
    uint64_t events; /* two generators, so that the method's draws do not shift the failures */
    uint64_t chance;
    double now;
    struct silence *silences; /* a ring, in order of deadline, with room for every node */
    uint32_t first_silence;
    uint32_t silence_count;
    bool *silent;
    bool *dead;
    double tally[TALLY_BINS]; /* seconds */
};

static void start_again(struct run *run)
{
    run->outcome->losses++;
    run->policy->end(run->state);
    run->state = run->policy->begin(run->trial, run->method, &run->chance);
    run->silence_count = 0;
    for (uint32_t node = 0; node < run->trial->nodes; node++)
        run->silent[node] = run->dead[node] = false;
}

static bool is_hopeless(const struct run *run)
{
    return run->outcome->losses >= REPAIR_LOSSES_MAX;
}

static void record(struct run *run, struct repair_step step)
{
    struct repair_outcome *outcome = run->outcome;
    double below_peak = log(run->method->peak_rate / step.rate) / TALLY_STEP;
    run->tally[(size_t)fmin(fmax(below_peak, 0), TALLY_BINS - 1)] += step.seconds;
    outcome->mean_rate += step.rate * step.seconds;
    outcome->top_rate = fmax(outcome->top_rate, step.rate);
    outcome->least_spare = MIN(outcome->least_spare, step.spare);

    double part = run->trial->trace_duration / REPAIR_TRACE_POINTS;
    double from = run->now / part;
    double to = (run->now + step.seconds) / part;
    for (size_t i = (size_t)fmin(from, REPAIR_TRACE_POINTS); i < REPAIR_TRACE_POINTS && i < to; i++)
        outcome->trace[i] += step.rate * (fmin(to, (double)i + 1) - fmax(from, (double)i));
}

/* Whether some codeword of what was read has more bad sectors than spare shards. */
static bool meets_bad_codeword(struct run *run, struct repair_step step)
{
    double data = run->method->scheme.data;
    double bad = -expm1(-run->trial->scrub_period / 2 / run->trial->sector_mttf);
    double codewords = step.rate * step.seconds / data / SECTOR_BYTES;
    if (codewords <= 0)
        return false;
    double shards = data + step.spare;
    /* Past the mean, the first term of the tail is most of it. */
    double codeword_lost =
        shards * bad > step.spare + 1 ? 1 : odds_binomial(shards, step.spare + 1, bad);
    return random_unit(&run->chance) < odds_any(codewords, codeword_lost);
}

static void work_until(struct run *run, double time)
{
    for (double left = time - run->now; left > 0 && !is_hopeless(run);) {
        struct repair_step step = run->policy->work(run->state, run->now, left);
        record(run, step);
        run->now += step.seconds;
        left -= step.seconds;
        if (meets_bad_codeword(run, step))
            start_again(run);
    }
    run->now = time;
}

static void give_up_first(struct run *run)
{
    uint32_t node = run->silences[run->first_silence].node;
    run->first_silence = (run->first_silence + 1) % run->trial->nodes;
    run->silence_count--;
    run->silent[node] = false;
    if (!run->dead[node] && run->policy->lose(run->state, node)) {
        start_again(run);
        return;
    }
    run->dead[node] = false;
    run->policy->replace(run->state, node, run->now);
}

static void advance(struct run *run, double time)
{
    while (run->silence_count > 0 && run->silences[run->first_silence].deadline <= time) {
        work_until(run, run->silences[run->first_silence].deadline);
        if (run->silence_count > 0)
            give_up_first(run);
    }
    work_until(run, time);
}

static void start_timer(struct run *run, uint32_t node)
{
    if (run->silent[node])
        return;
    run->silent[node] = true;
    run->silences[(run->first_silence + run->silence_count++) % run->trial->nodes] =
        (struct silence){node, run->now + run->method->timer};
}

static void fail_node(struct run *run, uint32_t node, double time)
{
    advance(run, time);
    run->outcome->node_failures++;
    if (run->dead[node])
        return;
    run->dead[node] = true;
    start_timer(run, node);
    if (run->policy->lose(run->state, node))
        start_again(run);
}

static void absent_node(struct run *run, uint32_t node, double time)
{
    double quantile = random_unit(&run->events);
    run->outcome->absences++;
    if (ABSENCE_MEDIAN * pow(quantile / (1 - quantile), 1 / ABSENCE_SHAPE) <= run->method->timer)
        return;
    advance(run, time);
    run->outcome->needless_repairs += !run->silent[node];
    start_timer(run, node);
}

/* Events are drawn at the rate of a burst, and thinned outside one. */
static void run_events(struct run *run)
{
    const struct repair_trial *trial = run->trial;
    double absences = 1 / trial->absence_period;
    double most = absences + trial->burst / trial->node_mttf;
    double time = 0;
    while ((time += odds_wait(&run->events, 1 / most / trial->nodes)) < trial->duration) {
        uint32_t node = random_below(&run->events, trial->nodes);
        double draw = random_unit(&run->events) * most;
        bool burst = fmod(time, trial->burst_period) >= trial->burst_period - trial->burst_length;
        if (draw < absences)
            absent_node(run, node, time);
        else if (burst || draw < absences + 1 / trial->node_mttf)
            fail_node(run, node, time);
        if (is_hopeless(run))
            return;
        (void)progress_report(trial->progress, trial->step, (uint64_t)(time / UNITS_YEAR_SECONDS),
                              (uint64_t)ceil(trial->duration / UNITS_YEAR_SECONDS));
    }
    advance(run, trial->duration);
}

static double rate_99(const struct run *run)
{
    double above = 0;
    for (size_t bin = 0; bin + 1 < TALLY_BINS; bin++) {
        above += run->tally[bin];
        if (above > run->now / 100)
            return fmin(run->method->peak_rate * exp(-TALLY_STEP * (double)bin),
                        run->outcome->top_rate);
    }
    return 0;
}

void repair_trial_run(const struct repair_trial *trial, const struct repair_method *method,
                      struct repair_outcome *outcome)
{
    AUTO(free) struct silence *silences = NEW_ARRAY(struct silence, trial->nodes);
    AUTO(free) bool *silent = NEW_ARRAY(bool, trial->nodes);
    AUTO(free) bool *dead = NEW_ARRAY(bool, trial->nodes);
    *outcome = (struct repair_outcome){.least_spare = method->scheme.parity};
    struct run run = {
        .trial = trial,
        .method = method,
        .policy = method->kind == REPAIR_REACTIVE ? &repair_reactive : &repair_lazy,
        .outcome = outcome,
        .events = trial->seed,
        .silences = silences,
        .silent = silent,
        .dead = dead,
    };
    run.chance = random_next(&run.events);
    run.state = run.policy->begin(trial, method, &run.chance);
    run_events(&run);
    run.policy->end(run.state);
    outcome->mean_rate /= run.now;
    outcome->rate_99 = rate_99(&run);
    if (outcome->losses > 0)
        outcome->least_spare = 0;
}
