/* Runs one function on several threads, until all return or one fails. */
#ifndef TIERFS_RESTORE_CREW_H
#define TIERFS_RESTORE_CREW_H

#include "backend/base/progress.h"

struct crew;
struct object_store;

struct crew_task {
    size_t threads;
    int (*work)(struct crew *crew, void *context, struct error *error);
    void *context;
    /* Cancelled, for good, when the work must stop, so that nobody sits out a slow request. */
    struct object_store *store;
    const struct progress *progress; /* may be NULL */
    const char *step;
    const _Atomic uint64_t *done_bytes; /* may be NULL */
    uint64_t total_bytes;
};

/* Returns the first failure, or -ECANCELED if the progress said stop. */
int crew_run(const struct crew_task *task, struct error *error);
/* For the work to ask often: 0, or -ECANCELED. */
int crew_check(struct crew *crew);

#endif
