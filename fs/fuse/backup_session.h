/* A read-only mount of a generation, straight from the backup. */
#ifndef TIERFS_FUSE_BACKUP_SESSION_H
#define TIERFS_FUSE_BACKUP_SESSION_H

#include "backend/restore/browser.h"
#include "fs/fuse/session.h"

/* The caller fills in the first three fields, and keeps it until the session has closed. */
struct backup_session {
    struct reader *reader;
    struct browser *browser;
    int64_t follow_ns; /* how often to look for a newer generation; 0 for never */
    struct backup_follower *follower;
};

int backup_session_start(struct session **session, const struct session_config *config,
                         struct backup_session *backup, struct error *error);
/* Call before session_close(). Cancels the store, so that no read keeps the session waiting. */
void backup_session_stop(struct backup_session *backup);

#endif
