#include "backend/volume/wakeup.h"

void wakeup_init(struct wakeup *wakeup)
{
    mutex_init(&wakeup->lock, RANK_COMMIT_WAKE);
    condition_init(&wakeup->sent);
}

void wakeup_destroy(struct wakeup *wakeup)
{
    mutex_destroy(&wakeup->lock);
    condition_destroy(&wakeup->sent);
}

void wakeup_send(struct wakeup *wakeup, enum wakeup_reason reason)
{
    LOCKED(&wakeup->lock);
    wakeup->reasons |= reason;
    condition_signal(&wakeup->sent);
}

unsigned wakeup_wait(struct wakeup *wakeup, int64_t deadline_ns)
{
    LOCKED(&wakeup->lock);
    while (!wakeup->reasons) {
        if (deadline_ns == INT64_MAX)
            condition_wait(&wakeup->sent, &wakeup->lock);
        else if (!condition_wait_until(&wakeup->sent, &wakeup->lock, deadline_ns))
            break;
    }
    unsigned reasons = wakeup->reasons;
    wakeup->reasons = 0;
    return reasons;
}
