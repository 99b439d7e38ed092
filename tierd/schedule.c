#include "tierd/schedule.h"

#include <errno.h>
#include <signal.h>
#include <unistd.h>

#include "backend/base/clock.h"

#define RETRY_FIRST_NS SECOND_NS
/* Nothing that is waited for is further off, so that sums of times cannot overflow. */
#define HORIZON_NS (3650 * DAY_NS)

void *schedule_watch_settings(void *argument)
{
    struct daemon *daemon = argument;
    struct wire_client *rpc = daemon->connections[DAEMON_SETTINGS];

    while (rpc_wait(rpc, NULL, NULL) >= 0 && daemon_configure(daemon, rpc, NULL) == 0)
        continue;
    kill(getpid(), SIGTERM);
    return NULL;
}

/* Waits until the pool is taken to be as it was pushed. False if the daemon stops first. */
static bool await_clean(struct daemon *daemon, uint64_t *view)
{
    LOCKED(&daemon->lock);
    while (!daemon->stopping && (daemon->dirty_ns != 0 || daemon->view == 0))
        condition_wait(&daemon->changed, &daemon->lock);
    *view = daemon->view;
    return !daemon->stopping;
}

static void note_change(struct daemon *daemon, uint64_t view, int64_t asked_ns)
{
    int64_t now_ns = clock_monotonic_ns();

    LOCKED(&daemon->lock);
    if (daemon->view != view)
        return;
    /* An answer that comes at once is of a change made during the last push. */
    daemon->dirty_ns = now_ns - asked_ns < SECOND_NS / 10 ? daemon->pushed_ns : now_ns;
    condition_broadcast(&daemon->changed);
}

void *schedule_watch_changes(void *argument)
{
    struct daemon *daemon = argument;
    struct wire_client *rpc = daemon->connections[DAEMON_CHANGES];

    for (uint64_t view; await_clean(daemon, &view);) {
        int64_t asked_ns = clock_monotonic_ns();
        int changed = rpc_wait(rpc, &view, NULL);
        if (changed < 0 || (!changed && daemon_configure(daemon, rpc, NULL) < 0))
            break;
        if (changed)
            note_change(daemon, view, asked_ns);
    }
    return NULL;
}

struct retry {
    int64_t pause_ns; /* 0 unless the last push failed */
    int64_t failed_ns;
};

enum due {
    DUE_STOP,
    DUE_PUSH,
    DUE_PRUNE,
};

static int64_t duration_of(struct daemon *daemon, const char *name)
{
    return MIN(settings_integer(daemon->settings, name), HORIZON_NS);
}

/* Both give a time on the monotonic clock. */
static int64_t push_due_ns(struct daemon *daemon, const struct retry *retry, int64_t now_ns)
{
    int64_t interval_ns = duration_of(daemon, "backup.interval");

    if (daemon->publisher_is_stale)
        return now_ns;
    if (retry->pause_ns > 0)
        return retry->failed_ns + MIN(retry->pause_ns, interval_ns);
    if (daemon->view == 0)
        return now_ns;
    return daemon->dirty_ns ? daemon->dirty_ns + interval_ns : now_ns + HORIZON_NS;
}

static int64_t prune_due_ns(struct daemon *daemon, int64_t now_ns)
{
    int64_t interval_ns = duration_of(daemon, "backup.prune-interval");

    if (interval_ns <= 0 || (daemon->view == 0 && !daemon->full))
        return now_ns + HORIZON_NS;
    return daemon->pruned_ns + interval_ns;
}

static enum due await_due(struct daemon *daemon, const struct retry *retry)
{
    LOCKED(&daemon->lock);
    while (!daemon->stopping) {
        int64_t now_ns = clock_monotonic_ns();
        int64_t push_ns = push_due_ns(daemon, retry, now_ns);
        int64_t prune_ns = prune_due_ns(daemon, now_ns);
        if (daemon->busy || daemon->read_only) {
            condition_wait(&daemon->changed, &daemon->lock);
        } else if (MIN(push_ns, prune_ns) > now_ns) {
            condition_wait_until(&daemon->changed, &daemon->lock, MIN(push_ns, prune_ns));
        } else {

            return push_ns <= prune_ns ? DUE_PUSH : DUE_PRUNE;
        }
    }
    return DUE_STOP;
}

void *schedule_work(void *argument)
{
    struct daemon *daemon = argument;
    struct retry retry = {0};
    const struct prune_options options = {0};
    struct error error; /* The daemon logs it and reports it. */
    struct commit newest;

    for (enum due due; (due = await_due(daemon, &retry)) != DUE_STOP;) {
        if (due == DUE_PRUNE)
            (void)daemon_prune(daemon, NULL, &options, &(struct prune_totals){0}, &error);
        else if (daemon_push(daemon, NULL, &newest, &error) == 0)
            retry.pause_ns = 0;
        else
            retry = (struct retry){MIN(MAX(2 * retry.pause_ns, RETRY_FIRST_NS), HOUR_NS),
                                   clock_monotonic_ns()};
    }
    return NULL;
}
