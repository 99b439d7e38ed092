/* The world of a replay, which the planner never sees: when disks arrive and how they fail. */
#ifndef TIERFS_MODEL_SIMULATORS_DEPLOYMENT_H
#define TIERFS_MODEL_SIMULATORS_DEPLOYMENT_H

#include "backend/model/live/evidence.h"

#define DEPLOYMENT_MODELS_MAX 8

enum deployment_pattern {
    DEPLOY_MIXED, /* half of the models each way, as the seed has it */
    DEPLOY_STEP,
    DEPLOY_TRICKLE,
};

struct deployed_model {
    const struct evidence_model *source;
    double *rates; /* the true failure rate on each day of a disk's life */
};

struct arrival {
    uint32_t day;
    uint32_t model;
    uint32_t disks;
    bool batch;
};

struct deployment {
    struct deployed_model models[DEPLOYMENT_MODELS_MAX];
    size_t model_count;
    struct arrival *arrivals; /* by day */
    size_t arrival_count;
};

/*
 * Shares the disks evenly among the models with the most evidence, which it borrows. They arrive in
 * the first two thirds of `days`: a model's in two batches, or about weekly. Some come on day 0.
 * -EINVAL if no model has run for 100 disk-years.
 */
int deployment_draw(const struct evidence *evidence, uint32_t disks, uint32_t days,
                    enum deployment_pattern pattern, uint64_t *random,
                    struct deployment *deployment, struct error *error);
void deployment_free(struct deployment *deployment);

/* How many of `disks` fail in a day. */
uint32_t deployment_failures(uint32_t disks, double rate, uint64_t *random);

#endif
