/* A fleet's life day by day, with the same disks and the same failures under four policies. */
#ifndef TIERFS_MODEL_SIMULATORS_REPLAY_H
#define TIERFS_MODEL_SIMULATORS_REPLAY_H

#include "backend/base/progress.h"
#include "backend/model/live/fleet.h"
#include "backend/model/simulators/deployment.h"

#define REPLAY_DISKS_MAX 10000000
#define REPLAY_YEARS_MAX 15

enum replay_policy {
    REPLAY_ADAPTIVE,
    REPLAY_REACTIVE,
    REPLAY_FIXED, /* the fallback scheme throughout */
    REPLAY_IDEAL, /* knows the true rates, and changes scheme at once and for nothing */
    REPLAY_POLICIES,
};

struct replay_options {
    struct policy policy;
    uint32_t disks; /* 1 to REPLAY_DISKS_MAX */
    uint32_t days;  /* at least 1 */
    enum deployment_pattern pattern;
    uint32_t canaries; /* of each trickled model */
    double capacity_bytes;
    double fill; /* new data keeps every disk this full */
    uint64_t seed;
    const struct progress *progress; /* may be NULL; it is only told */
};

struct replay_options replay_defaults(void);

/* Savings are a share of the disks that the fallback needs, and I/O of all disks' bandwidth. */
struct replay_outcome {
    double space_saved;
    double peak_io;
    double mean_io;
    /* Days of a disk whose true rate was above what a scheme with data on it tolerates. */
    uint64_t underprotected_disk_days;
    uint32_t urgent_days;
    uint32_t most_groups;
    uint64_t disks_moved[TRANSITION_REENCODE + 1]; /* by method */
    double *daily_saved;
    double *daily_io;
};

struct replay_model {
    const char *name; /* borrowed from the evidence */
    uint32_t batch_disks;
    uint32_t trickle_disks;
    uint32_t failures;
    double *true_rates;    /* by day of age */
    struct curve *learned; /* what the planner had seen by the end */
};

struct replay {
    struct replay_outcome outcomes[REPLAY_POLICIES];
    struct replay_model models[DEPLOYMENT_MODELS_MAX];
    size_t model_count;
    double *daily_disks;
};

/* The planner starts with no curve, and learns only from the failures drawn so far. */
int replay_run(const struct evidence *evidence, const struct replay_options *options,
               struct replay *replay, struct error *error);
void replay_free(struct replay *replay);
#define AUTO_REPLAY __attribute__((cleanup(replay_free)))

#endif
