/* The worker pool: runs one piece of work on several threads, until it is done or a part fails. */
#ifndef TIERFS_BASE_WORKERS_H
#define TIERFS_BASE_WORKERS_H

#include "backend/base/progress.h"

struct workers;

struct workers_task {
    const char *name; /* of the threads */
    size_t threads;
    /* Called once on each thread. It takes its share of the work from `context`. */
    int (*work)(struct workers *workers, void *context, struct error *error);
    void *context;

    /* The rest may be left out. */

    /* Called once when the work must stop, so that no worker sits out a slow request. */
    void (*cancel)(void *context);
    /* Told of `*done_bytes` by the calling thread, ten times a second. */
    const struct progress *progress;
    const char *step;
    const _Atomic uint64_t *done_bytes;
    uint64_t total_bytes;
};

/*
 * Returns once every thread has: with the first failure, or -ECANCELED if the progress said stop.
 * It makes do with fewer threads than were asked for, and in the end with the caller's.
 */
int workers_run(const struct workers_task *task, struct error *error);
/* For the work to ask often: 0, or -ECANCELED once it should stop. */
int workers_check(const struct workers *workers);

typedef int workers_item(void *context, size_t index, struct error *error);
/* Calls `item` for each index below `count`, and starts no more after the first failure. */
int workers_for_each(const char *name, size_t threads, size_t count, workers_item *item,
                     void *context, struct error *error);

#endif
