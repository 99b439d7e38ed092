/* The reliability target and the limits within which schemes are chosen. */
#ifndef TIERFS_MODEL_LIVE_POLICY_H
#define TIERFS_MODEL_LIVE_POLICY_H

#include "backend/model/live/scheme.h"

struct policy {
    /* The target: to lose data as rarely as `fallback` does when disks fail at `fallback_rate`. */
    struct scheme fallback;
    double fallback_rate;

    uint32_t least_parity;
    uint32_t greatest_width;
    double longest_repair_days;

    double disk_bytes_per_day; /* what one disk can read or write */
    double repair_delay_days;
    uint32_t repair_disks; /* the most that share one rebuild */

    double peak_io; /* shares of the disks' bandwidth */
    double average_io;
    double warning; /* the share of its tolerated rate at which disks leave a scheme */
    double infancy_days;
    uint32_t least_group; /* disks that a new group needs */
    bool keeps_data;      /* the layout lets parity change while data shards stay */
    /* For comparison: look at today's rate alone, and re-encode as fast as the disks can. */
    bool reactive;
};

/* PACEMAKER's values, where it gives them. */
struct policy policy_defaults(void);

/* Disks that share stripes. */
struct policy_disks {
    uint64_t count;
    double bytes_each; /* stored */
};

/* The highest failure rate at which the scheme meets the target. */
double policy_tolerated_rate(const struct policy *policy, struct scheme scheme,
                             struct policy_disks disks);

/* The highest rate at which the scheme is viable; 0 if it breaks a rule at any rate. */
double policy_viable_rate(const struct policy *policy, struct scheme scheme,
                          struct policy_disks disks);

/* The fallback, with fewer data shards if that leaves a disk to rebuild onto; at least 1+1. */
struct scheme policy_fallback(const struct policy *policy, uint64_t disk_count);

/* The viable scheme that takes the least space at this rate, or else policy_fallback(). */
struct scheme policy_cheapest(const struct policy *policy, double rate, struct policy_disks disks);

#endif
