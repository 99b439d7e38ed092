#include "fs/fuse/backup_session.h"

#include <errno.h>

#include "backend/base/clock.h"
#include "backend/base/log.h"
#include "backend/base/thread.h"
#include "fs/fuse/backup_operations.h"

struct backup_follower {
    struct backup_session *backup;
    struct session *session;
    pthread_t thread;
    struct mutex lock;
    pthread_cond_t changed;
    bool stopping;
};

/* False once it is time to stop. */
static bool rest(struct backup_follower *follower)
{
    int64_t deadline_ns = clock_monotonic_ns() + follower->backup->follow_ns;
    LOCKED(&follower->lock);
    while (!follower->stopping) {
        if (!condition_wait_until(&follower->changed, &follower->lock, deadline_ns))
            return true;
    }
    return false;
}

/* Names and attributes expire by themselves, and opening a file drops its pages. */
static void *follow(void *argument)
{
    struct backup_follower *follower = argument;
    for (int last_result = 0; rest(follower);) {
        AUTO(free) uint64_t *changed = NULL;
        size_t count;
        struct error error;
        int result = browser_advance(follower->backup->browser, &changed, &count, &error);
        if (result < 0 && result != last_result && result != -ECANCELED)
            log_warning("staying at the same generation: %s", error.message);
        last_result = result;
        for (size_t i = 0; i < count; i++)
            session_invalidate_inode(follower->session, changed[i]);
    }
    return NULL;
}

static void free_follower(struct backup_follower *follower)
{
    condition_destroy(&follower->changed);
    mutex_destroy(&follower->lock);
    free(follower);
}

int backup_session_start(struct session **session, const struct session_config *config,
                         struct backup_session *backup, struct error *error)
{
    struct session_config read_only = *config;
    read_only.read_only = true;
    read_only.trusted = false;
    TRY(session_start(session, &read_only, &backup_operations, backup, error));
    if (backup->follow_ns == 0)
        return 0;
    struct backup_follower *follower = NEW(struct backup_follower);
    follower->backup = backup;
    follower->session = *session;
    mutex_init(&follower->lock, RANK_BACKUP_FOLLOWER);
    condition_init(&follower->changed);
    int result = thread_start(&follower->thread, "follow", follow, follower);
    if (result < 0) {
        free_follower(follower);
        session_close(TAKE(*session));
        return error_system(error, result, "cannot start a thread");
    }
    backup->follower = follower;
    return 0;
}

void backup_session_stop(struct backup_session *backup)
{
    object_cancel(archive_store(reader_archive(backup->reader)));
    struct backup_follower *follower = TAKE(backup->follower);
    if (!follower)
        return;
    mutex_lock(&follower->lock);
    follower->stopping = true;
    condition_signal(&follower->changed);
    mutex_unlock(&follower->lock);
    thread_join(follower->thread);
    free_follower(follower);
}
