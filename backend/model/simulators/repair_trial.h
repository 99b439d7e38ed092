/*
 * An event simulator of repair, with the failures of Luby et al., Liquid Cloud Storage, section 5.
 * Times are in seconds and rates in bytes a second.
 */
#ifndef TIERFS_MODEL_SIMULATORS_REPAIR_TRIAL_H
#define TIERFS_MODEL_SIMULATORS_REPAIR_TRIAL_H

#include "backend/base/progress.h"
#include "backend/model/live/scheme.h"

#define REPAIR_SMALL_WIDTH_MAX 64
/* A method that has lost data this often is tried no further. */
#define REPAIR_LOSSES_MAX 3000
#define REPAIR_TRACE_POINTS 240

struct repair_trial {
    uint32_t nodes;
    double node_data; /* bytes; every node is full */
    double node_mttf;
    /* For the last `burst_length` of each `burst_period`, nodes fail `burst` times as often. */
    double burst;
    double burst_length;
    double burst_period;
    double absence_period; /* between one node's passing absences */
    double sector_mttf;
    double scrub_period;
    double duration;
    double trace_duration;           /* at most `duration` */
    uint64_t seed;                   /* the same seed gives every method the same failures */
    const struct progress *progress; /* may be NULL; it is only told, in simulated years */
    const char *step;
};

enum repair_kind {
    REPAIR_REGULATED, /* one code as wide as the cluster, at regulator_rate() */
    REPAIR_FIXED,     /* the same, always at the peak rate */
    REPAIR_REACTIVE,  /* a small code in many placement groups, at once and at the peak rate */
};

struct repair_method {
    enum repair_kind kind;
    struct scheme scheme;
    double timer; /* a node that is silent for this long is given up */
    double peak_rate;
};

struct repair_outcome {
    uint64_t node_failures;
    uint64_t absences;
    uint64_t needless_repairs; /* absences that outlasted the timer */
    uint64_t losses;           /* after each, the cluster starts again in perfect repair */
    uint32_t least_spare;
    double mean_rate;
    double rate_99; /* not exceeded for 99% of the time; to within 0.3% */
    double top_rate;
    double trace[REPAIR_TRACE_POINTS]; /* the mean rate in equal parts of trace_duration */
};

void repair_trial_run(const struct repair_trial *trial, const struct repair_method *method,
                      struct repair_outcome *outcome);

#endif
