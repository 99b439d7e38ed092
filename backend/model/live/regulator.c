#include "backend/model/live/regulator.h"

#include <math.h>

/* The share of its parity that a typical stripe has lost when its turn comes. */
#define TARGET (2.0 / 3)
/* The queue alone may speed repair up this many times; the failure rate does the rest. */
#define SPEED_UP_MAX 3

bool regulator_urgent(struct scheme scheme, uint32_t missing)
{
    return missing > 0 && missing + ceil(sqrt(scheme.parity) / 2) >= scheme.parity;
}

double regulator_nominal_cycle(struct scheme scheme, double disk_mttf)
{
    return -disk_mttf * log1p(-TARGET * scheme.parity / scheme_width(scheme));
}

/*
 * The cycle, in disk lifetimes, that a stripe asks for with `ahead` of the queue before it. This is
 * the paper's equation 2, a quadratic in the share of shards that the stripe expects to keep.
 */
static double asked_cycle(struct scheme scheme, uint32_t missing, double ahead)
{
    double nominal = regulator_nominal_cycle(scheme, 1);
    double width = scheme_width(scheme);
    double kept = 1 - missing / width;
    double kept_least = scheme.data / width;
    double kept_target = exp(-nominal);
    ahead = fmax(ahead, 1e-6);

    double scale = -expm1(-ahead * nominal) * kept_target / pow(kept_target - kept_least, 2);
    double root = sqrt(1 + 4 * scale * kept_least * (1 - kept_least / kept));
    double kept_then = (2 * scale * kept_least + 1 + root) / (2 * (scale + 1 / kept));
    return fmin(fmax(log(kept / kept_then) / ahead, nominal / SPEED_UP_MAX), nominal);
}

/* When the failure `back` before the latest was, with assumed ones before the first. */
static double failure_time(const struct regulator_history *history, size_t back)
{
    size_t count = history->failure_count;
    if (back < count)
        return history->failures[count - 1 - back];
    return history->failures[0] -
           (double)(back - count + 1) * history->assumed_mttf / history->disks;
}

/* From the latest failures: the less a stripe can still lose, the fewer, so it reacts sooner. */
static double estimated_mttf(const struct regulator_history *history, struct scheme scheme,
                             uint32_t missing)
{
    if (history->failure_count == 0)
        return history->assumed_mttf;
    size_t gaps = howmany(7 * (size_t)scheme.parity, 6) - missing;
    double span = failure_time(history, 0) - failure_time(history, gaps);
    /* A long calm counts before the failure that ends it. */
    span = fmax(span, history->now - failure_time(history, gaps - 1));
    return span / (double)gaps * history->disks;
}

double regulator_rate(const struct regulator_queue *queue, const struct regulator_history *history)
{
    struct scheme scheme = queue->scheme;
    double total = 0;
    for (uint32_t missing = 0; missing <= scheme.parity; missing++)
        total += queue->bytes[missing];

    double cycle = INFINITY;
    double ahead = 0;
    for (uint32_t missing = scheme.parity; missing > 0; missing--) {
        if (queue->bytes[missing] <= 0)
            continue;
        if (regulator_urgent(scheme, missing))
            return INFINITY;
        /* Of stripes that miss equally many shards, the last in line asks the most. */
        ahead += queue->bytes[missing] / total;
        cycle = fmin(cycle, asked_cycle(scheme, missing, ahead) *
                                estimated_mttf(history, scheme, missing));
    }
    return total / cycle;
}
