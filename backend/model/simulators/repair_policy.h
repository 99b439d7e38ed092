/* Between repair_trial.c, which makes the failures, and the ways of repairing that it compares. */
#ifndef TIERFS_MODEL_SIMULATORS_REPAIR_POLICY_H
#define TIERFS_MODEL_SIMULATORS_REPAIR_POLICY_H

#include "backend/model/simulators/repair_trial.h"

struct repair_step {
    double seconds; /* at most what was offered */
    double rate;    /* bytes read a second */
    uint32_t spare; /* shards that what was read could still have lost */
};

struct repair_policy {
    /* Starts from perfect repair. */
    void *(*begin)(const struct repair_trial *trial, const struct repair_method *method,
                   uint64_t *random);
    void (*end)(void *state);
    /* The node's shards are gone, though repair does not know. True if some data is lost. */
    bool (*lose)(void *state, uint32_t node);
    /* A lost node is given up, and an empty one takes its place. */
    void (*replace)(void *state, uint32_t node, double now);
    /* Repairs at one rate for as long as that rate holds. */
    struct repair_step (*work)(void *state, double now, double seconds);
};

extern const struct repair_policy repair_lazy;
extern const struct repair_policy repair_reactive;

#endif
