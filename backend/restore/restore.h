/* Restores one generation, or one path of it, into a target. */
#ifndef TIERFS_RESTORE_RESTORE_H
#define TIERFS_RESTORE_RESTORE_H

#include <jansson.h>

#include "backend/base/progress.h"
#include "backend/restore/reader.h"
#include "backend/restore/target.h"

struct restore_options {
    struct reader_choice choice; /* left zero, it takes the generation that the target resumes */
    const char *path;            /* from the root of the backup; NULL for all of it */
    const struct progress *progress;
    /*
     * Told of each path that is missing or incomplete, one call at a time. What could be saved of a
     * file is never left under its own name, but under `kept_as`; otherwise that is NULL.
     */
    void (*lost)(void *context, const char *path, const char *kept_as, const char *cause);
    /* Told of a long wait. */
    void (*notice)(void *context, const char *text);
    void *context;
};

/* Starts as {0}. */
struct restore_summary {
    bool begun; /* the target has been changed, and after a failure can be resumed */
    bool fell_back;
    uint64_t generation;
    uint64_t commit_id;
    int64_t time_ns;
    json_t *settings; /* the pool's portable ones, unchecked: text by name */
    uint64_t files;   /* of every type but directories */
    uint64_t directories;
    uint64_t bytes; /* without holes */
    uint64_t lost;
    struct restore_lack {
        uint64_t count;
        char *example; /* a path */
    } lacks[TARGET_LACKS];
};

void restore_summary_free(struct restore_summary *summary);

/*
 * Returns 0 once all that can be restored is durable, even if something was lost. A failure may
 * leave the archive's store cancelled.
 */
int restore_run(struct reader *reader, struct target *target, const struct restore_options *options,
                struct restore_summary *summary, struct error *error);

#endif
