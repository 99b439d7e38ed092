/* How long work tells whoever started it how far it is, and learns that it should stop. */
#ifndef TIERFS_BASE_PROGRESS_H
#define TIERFS_BASE_PROGRESS_H

#include "backend/base/memory.h"

struct progress {
    /* Cheap, and safe from any thread. `total_bytes` is 0 if unknown. False means stop. */
    bool (*report)(void *context, const char *step, uint64_t done_bytes, uint64_t total_bytes);
    void *context;
};

/* The name of a step whose amounts count things, not bytes. */
#define PROGRESS_COUNTING(step) "#" step

/* Returns 0, or -ECANCELED if the work should stop. `progress` may be NULL. */
int progress_report(const struct progress *progress, const char *step, uint64_t done_bytes,
                    uint64_t total_bytes);

#endif
