/*
 * Simulated lazy repair. Objects are repaired in a circle, so the whole queue follows from how far
 * repair has come, in cycles, and how far it had come when each node was replaced: a node's shards
 * are all back one cycle later.
 */
#include <math.h>
#include <string.h>

#include "backend/model/live/regulator.h"
#include "backend/model/simulators/repair_policy.h"

/* The regulator is asked again at least this often, in cycles. */
#define STEP_MAX (1.0 / 256)

struct hole {
    uint32_t node;
    double filled_at;
};

struct lazy {
    const struct repair_trial *trial;
    const struct repair_method *method;
    double source_bytes;
    double progress;
    struct hole *holes; /* oldest first; the object next in line lacks them all */
    uint32_t hole_count;
    bool *unnoticed; /* lost, and not yet replaced */
    uint32_t unnoticed_count;
    double *failures;
    size_t failure_count;
    double *bytes;
};

static void *begin(const struct repair_trial *trial, const struct repair_method *method,
                   uint64_t *random)
{
    (void)random;
    struct lazy *lazy = NEW(struct lazy);
    *lazy = (struct lazy){
        .trial = trial,
        .method = method,
        .source_bytes = trial->node_data * method->scheme.data,
        .holes = NEW_ARRAY(struct hole, trial->nodes),
        .unnoticed = NEW_ARRAY(bool, trial->nodes),
        .bytes = NEW_ARRAY(double, method->scheme.parity + 1),
    };
    return lazy;
}

static void end(void *state)
{
    struct lazy *lazy = state;
    free(lazy->holes);
    free(lazy->unnoticed);
    free(lazy->failures);
    free(lazy->bytes);
    free(lazy);
}

static uint32_t most_missing(const struct lazy *lazy)
{
    uint32_t missing = lazy->unnoticed_count;
    for (uint32_t i = 0; i < lazy->hole_count; i++)
        missing += !lazy->unnoticed[lazy->holes[i].node];
    return missing;
}

static bool lose(void *state, uint32_t node)
{
    struct lazy *lazy = state;
    lazy->unnoticed[node] = true;
    lazy->unnoticed_count++;
    return most_missing(lazy) > lazy->method->scheme.parity;
}

static void remove_hole(struct lazy *lazy, uint32_t index)
{
    lazy->hole_count--;
    memmove(lazy->holes + index, lazy->holes + index + 1,
            (lazy->hole_count - index) * sizeof *lazy->holes);
}

static void replace(void *state, uint32_t node, double now)
{
    struct lazy *lazy = state;
    lazy->unnoticed[node] = false;
    lazy->unnoticed_count--;
    for (uint32_t i = 0; i < lazy->hole_count; i++)
        if (lazy->holes[i].node == node)
            remove_hole(lazy, i);
    lazy->holes[lazy->hole_count++] = (struct hole){node, lazy->progress + 1};
    APPEND(lazy->failures, lazy->failure_count, now);
}

static double regulated_rate(struct lazy *lazy, double now)
{
    struct regulator_queue queue = {lazy->method->scheme, lazy->bytes};
    memset(lazy->bytes, 0, (queue.scheme.parity + 1) * sizeof *lazy->bytes);
    double from = lazy->progress;
    for (uint32_t i = 0; i <= lazy->hole_count; i++) {
        double to = i < lazy->hole_count ? lazy->holes[i].filled_at : lazy->progress + 1;
        lazy->bytes[lazy->hole_count - i] = (to - from) * lazy->source_bytes;
        from = to;
    }
    struct regulator_history history = {lazy->trial->nodes, lazy->trial->node_mttf, lazy->failures,
                                        lazy->failure_count, now};
    return regulator_rate(&queue, &history);
}

static struct repair_step work(void *state, double now, double seconds)
{
    struct lazy *lazy = state;
    struct repair_step step = {seconds, 0, lazy->method->scheme.parity - most_missing(lazy)};
    if (lazy->hole_count == 0)
        return step;

    step.rate = lazy->method->peak_rate;
    double goal = lazy->holes[0].filled_at;
    if (lazy->method->kind == REPAIR_REGULATED) {
        step.rate = fmin(step.rate, regulated_rate(lazy, now));
        goal = fmin(goal, lazy->progress + STEP_MAX);
    }
    double cycle = lazy->source_bytes / step.rate;
    step.seconds = fmin(seconds, (goal - lazy->progress) * cycle);
    lazy->progress = step.seconds < seconds ? goal : lazy->progress + seconds / cycle;
    while (lazy->hole_count > 0 && lazy->holes[0].filled_at <= lazy->progress)
        remove_hole(lazy, 0);
    return step;
}

const struct repair_policy repair_lazy = {begin, end, lose, replace, work};
