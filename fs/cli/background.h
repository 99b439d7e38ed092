/* The life of a mount's process, for a pool and for a backup alike. */
#ifndef TIERFS_CLI_BACKGROUND_H
#define TIERFS_CLI_BACKGROUND_H

#include "fs/fuse/session.h"

struct background_mount {
    struct session_config config; /* with an absolute directory that has been checked */
    bool foreground;
    /*
     * Both run in the process that stays, so no thread may exist before `start`: ask for a
     * passphrase first, but open stores and pools here. `start` mounts, or undoes all it did.
     * `finish` runs after the session has closed; `tierfs umount` reports its result.
     */
    int (*start)(void *context, const struct session_config *config, struct session **session,
                 struct error *error);
    int (*finish)(void *context, struct error *error);
    /* These may be NULL. `socket` is where commands reach the mount. */
    const char *(*socket)(void *context);
    /* Runs once the process has let go of its terminal, so that children can be started. */
    void (*ready)(void *context);
    /* Runs before the session closes, to end whatever its operations might wait for. */
    void (*stopping)(void *context);
    void *context;
};

/*
 * Returns once the directory is usable, or with the error of `start`. The process that stays, which
 * in the foreground is this one, returns when it has been unmounted and has finished.
 */
int background_run(const struct background_mount *mount, struct error *error);

#endif
