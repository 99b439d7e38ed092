/*
 * The target is relative, so that it needs no absolute figure that nobody can check: a stripe is to
 * be lost as rarely as the fallback's would be on the same disks, at the fallback's rate.
 *
 * A scheme is viable at a rate if it meets that target, keeps within the limits on parity, width
 * and repair time, leaves a disk spare, and its rebuilds read no more than the fallback's. Failures
 * are taken as independent and repair as prompt; bad sectors and lazy repair are left out.
 */
#include "backend/model/live/policy.h"

#include <math.h>

#include "backend/model/live/evidence.h"

struct policy policy_defaults(void)
{
    return (struct policy){
        .fallback = {6, 3},
        .fallback_rate = 0.16,
        .least_parity = 3,
        .greatest_width = 33,
        .longest_repair_days = 3,
        .disk_bytes_per_day = 100e6 * 86400,
        .repair_delay_days = 0.5 / 24,
        .repair_disks = 100,
        .peak_io = 0.05,
        .average_io = 0.01,
        .warning = 0.75,
        .infancy_days = 90,
        .keeps_data = true,
    };
}

static double repair_days(const struct policy *policy, struct scheme scheme,
                          struct policy_disks disks)
{
    uint64_t helpers = MIN(MAX(disks.count, 2) - 1, policy->repair_disks);
    double bytes = (scheme.data + 1) * disks.bytes_each;

    /* A second at least, so that an empty pool with no delay does not repair in no time. */
    return MAX(1.0 / 86400,
               policy->repair_delay_days + bytes / ((double)helpers * policy->disk_bytes_per_day));
}

/*
 * A stripe is lost when R more of its disks fail while the first is being rebuilt. That happens
 * n * C(n - 1, R) * rate^(R + 1) * repair^R times a year. This is its logarithm, for a rate of 1.
 */
static double log_losses(const struct policy *policy, struct scheme scheme,
                         struct policy_disks disks)
{
    double repair_years = repair_days(policy, scheme, disks) / DAYS_PER_YEAR;
    double ways = scheme_width(scheme);

    for (uint32_t i = 1; i <= scheme.parity; i++)
        ways *= (double)(scheme_width(scheme) - i) / i;
    return log(ways) + scheme.parity * log(repair_years);
}

double policy_tolerated_rate(const struct policy *policy, struct scheme scheme,
                             struct policy_disks disks)
{
    double target = log_losses(policy, policy->fallback, disks) +
                    (policy->fallback.parity + 1) * log(policy->fallback_rate);

    return exp((target - log_losses(policy, scheme, disks)) / (scheme.parity + 1));
}

/* The rate at which rebuilding reads as much as the fallback's does at its worst. */
static double rebuild_rate(const struct policy *policy, uint32_t data)
{
    return policy->fallback_rate * policy->fallback.data / data;
}

double policy_viable_rate(const struct policy *policy, struct scheme scheme,
                          struct policy_disks disks)
{
    if (scheme.parity < policy->least_parity || scheme_width(scheme) > policy->greatest_width)
        return 0;
    /* With no disk to spare, a repair waits for a person. */
    if (scheme_width(scheme) >= disks.count ||
        repair_days(policy, scheme, disks) > policy->longest_repair_days)
        return 0;
    return MIN(policy_tolerated_rate(policy, scheme, disks), rebuild_rate(policy, scheme.data));
}

struct scheme policy_fallback(const struct policy *policy, uint64_t disk_count)
{
    struct scheme scheme = policy->fallback;

    if (disk_count > scheme_width(scheme))
        return scheme;
    /* With fewer data than parity shards, two copies take less space. */
    if (disk_count <= 2 * (uint64_t)scheme.parity)
        return (struct scheme){1, 1};
    scheme.data = (uint32_t)disk_count - 1 - scheme.parity;
    return scheme;
}

/* The most data shards that are viable with this much parity, or 0. */
static uint32_t most_data(const struct policy *policy, uint32_t parity, double rate,
                          struct policy_disks disks)
{
    uint32_t low = 0;
    uint32_t high = policy->greatest_width - parity;

    while (low < high) {
        uint32_t middle = (low + high + 1) / 2;
        double viable = policy_viable_rate(policy, (struct scheme){middle, parity}, disks);
        if (viable > 0 && viable >= rate)
            low = middle;
        else
            high = middle - 1;
    }
    return low;
}

struct scheme policy_cheapest(const struct policy *policy, double rate, struct policy_disks disks)
{
    struct scheme best = policy_fallback(policy, disks.count);

    /* More parity than the fallback's would widen every stripe to save nothing at a low rate. */
    uint32_t most_parity = MAX(policy->least_parity, policy->fallback.parity);
    for (uint32_t parity = policy->least_parity;
         parity <= most_parity && parity < policy->greatest_width; parity++) {
        struct scheme scheme = {most_data(policy, parity, rate, disks), parity};
        if (scheme.data > 0 && scheme_overhead(scheme) < scheme_overhead(best))
            best = scheme;
    }
    return best;
}
