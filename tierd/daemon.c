#include "tierd/daemon.h"

#include <errno.h>
#include <malloc.h>
#include <stdio.h>
#include <string.h>

#include "backend/base/clock.h"
#include "backend/base/log.h"
#include "tierd/head.h"
#include "tierd/push.h"
#include "tierd/report.h"

#define RELAY_NS (200 * MILLISECOND_NS)
#define NOTE_PRUNED "pruned"

static bool same_setting(const struct config *a, const struct config *b, const char *name)
{
    AUTO(free) char *value = settings_text(a->settings, name);
    return settings_is(b->settings, name, value);
}

static bool same_publisher(const struct config *a, const struct config *b)
{
    return same_setting(a, b, "backup.url") && same_setting(a, b, "backup.endpoint") &&
           same_setting(a, b, "backup.region") && same_setting(a, b, "backup.credentials") &&
           strcmp(a->key, b->key) == 0 && strcmp(a->directory, b->directory) == 0;
}

static void copy_settings(struct settings *to, struct settings *from)
{
    for (size_t i = 0; settings_name(i); i++) {
        AUTO(free) char *value = settings_text(from, settings_name(i));
        REQUIRE(settings_set(to, settings_name(i), value, NULL) == 0);
    }
}

int daemon_configure(struct daemon *daemon, struct wire_client *rpc, struct error *error)
{
    AUTO(config_free) struct config *config = NULL;

    LOCKED(&daemon->configuring);
    TRY(rpc_config(rpc, &config, error));
    LOCKED(&daemon->lock);
    struct publisher *publisher = daemon->publisher;
    if (!daemon->socket)
        daemon->socket = memory_string(config->socket);
    daemon->read_only = config->read_only;
    copy_settings(daemon->settings, config->settings);
    if (publisher && same_publisher(publisher->config, config)) {
        copy_settings(publisher->config->settings, config->settings);
        object_set_bandwidth(publisher->store,
                             settings_integer(config->settings, "backup.bandwidth"));
    } else {
        daemon->publisher_is_stale = true;
        if (publisher)
            object_cancel(publisher->store);
    }
    condition_broadcast(&daemon->changed);
    return 0;
}

/* Takes `publisher`, which may be NULL. */
static void replace_publisher(struct daemon *daemon, struct publisher *publisher)
{
    LOCKED(&daemon->lock);
    if (daemon->publisher) {
        daemon->earlier = report_counters(daemon);
        publisher_retire(daemon->publisher);
    }
    daemon->publisher = publisher;
    daemon->publisher_is_stale = false;
    if (publisher && daemon->stopping)
        object_cancel(publisher->store);
}

/* What the index cache knows stands in until the store has answered. */
static int recall(struct daemon *daemon, struct publisher *publisher, struct error *error)
{
    int64_t pruned_ns;

    if (daemon->newest.id != publisher->lineage.id &&
        index_cache_recall_commit(publisher->cache, publisher->lineage.generation, &daemon->newest,
                                  NULL) <= 0)
        daemon->newest = (struct commit){.generation = publisher->lineage.generation};
    /* Pruning early does no harm, so the date will do. One that has gone back counts as now. */
    int64_t now_ns = clock_now_ns();
    TRY(index_cache_note(publisher->cache, NOTE_PRUNED, now_ns, &pruned_ns, error));
    TRY(index_cache_flush(publisher->cache, error));
    LOCKED(&daemon->lock);
    if (daemon->pruned_ns == 0)
        daemon->pruned_ns = clock_monotonic_ns() - (now_ns - MAX(pruned_ns, 0));
    return 0;
}

static void copy_findings(struct daemon *daemon, const struct publisher *publisher)
{
    daemon->lost_blobs = publisher->lineage.lost_blobs;
    daemon->unreadable_generations = publisher->lineage.unreadable_generations;
}

static int open_publisher(struct daemon *daemon, struct error *error)
{
    struct config *config;
    struct publisher *publisher;

    LOCKED(&daemon->configuring);
    replace_publisher(daemon, NULL);
    TRY(rpc_config(daemon->connections[DAEMON_WORK], &config, error));
    TRY(publisher_open(config, daemon->connections[DAEMON_WORK], &publisher, error));
    publisher->progress = &daemon->progress;
    replace_publisher(daemon, publisher);
    copy_findings(daemon, publisher);
    if (publisher->cache)
        (void)recall(daemon, publisher,
                     NULL); /* An index cache that fails is replaced before it matters. */
    return 0;
}

static bool note_progress(void *context, const char *step, uint64_t done_bytes,
                          uint64_t total_bytes)
{
    struct daemon *daemon = context;
    {
        LOCKED(&daemon->lock);
        snprintf(daemon->step, sizeof daemon->step, "%s", step);
        daemon->done_bytes = done_bytes;
        daemon->total_bytes = total_bytes;
    }
    if (clock_monotonic_ns() - daemon->reported_ns >= SECOND_NS)
        report_send(daemon);
    return !daemon->stopping && progress_report(daemon->caller, step, done_bytes, total_bytes) == 0;
}

enum turn {
    TURN_BUSY,
    TURN_TAKEN,
};

/* Waits a moment at most. Returns an enum turn, or -ECANCELED. */
static int try_turn(struct daemon *daemon, const char *activity, const struct progress *caller)
{
    char step[sizeof daemon->step];

    mutex_lock(&daemon->lock);
    if (daemon->busy)
        condition_wait_until(&daemon->changed, &daemon->lock, clock_monotonic_ns() + RELAY_NS);
    bool taken = !daemon->busy && !daemon->stopping;
    if (taken) {
        daemon->busy = true;
        daemon->activity = activity;
        daemon->caller = caller;
    }
    uint64_t done_bytes = daemon->done_bytes;
    uint64_t total_bytes = daemon->total_bytes;
    memcpy(step, daemon->step, sizeof step);
    mutex_unlock(&daemon->lock);
    if (taken)
        return TURN_TAKEN;
    TRY(daemon->stopping
            ? -ECANCELED
            : progress_report(caller, *step ? step : "waiting", done_bytes, total_bytes));
    return TURN_BUSY;
}

static int take_turn(struct daemon *daemon, const char *activity, const struct progress *caller,
                     struct error *error)
{
    int result;
    do
        result = try_turn(daemon, activity, caller);
    while (result == TURN_BUSY);
    return result < 0 ? error_set(error, result, "interrupted") : 0;
}

static bool needs_publisher(struct daemon *daemon)
{
    LOCKED(&daemon->lock);
    return !daemon->publisher || daemon->publisher_is_stale;
}

static int prepare(struct daemon *daemon, struct error *error)
{
    TRY(daemon_configure(daemon, daemon->connections[DAEMON_WORK], error));
    if (needs_publisher(daemon)) {
        daemon->inspected = false;
        TRY(open_publisher(daemon, error));
    }
    report_send(daemon);
    return 0;
}

static int end_turn(struct daemon *daemon, int result)
{
    struct publisher *publisher = daemon->publisher;

    if (publisher && publisher->head && !publisher->given_up)
        daemon->newest = *catalog_commit(publisher->head);
    daemon->fenced = publisher && publisher->fenced;
    if (publisher)
        copy_findings(daemon, publisher);
    /* These call for a push, though the pool has not changed. */
    bool is_due = publisher && (publisher->lineage.view == 0 ||
                                (publisher->lineage.repair_due && !daemon->beyond_repair));

    /* Starting afresh reads the credentials again, and checks the local copies of the catalog. */
    if (result < 0 && result != -ECANCELED && !daemon->fenced && !daemon->stopping)
        (void)open_publisher(daemon, NULL); /* The next turn tries again, and says why it cannot. */
    /* Most of the heap is free now, but lies between blocks in use, where free() leaves it. */
    (void)malloc_trim(0);
    {
        LOCKED(&daemon->lock);
        daemon->view = is_due ? 0 : daemon->view;
        daemon->full = prune_is_full(daemon->push_error.code);
        daemon->activity = NULL;
        daemon->step[0] = '\0';
        daemon->done_bytes = daemon->total_bytes = 0;
    }
    report_send(daemon);
    LOCKED(&daemon->lock);
    daemon->busy = false;
    condition_broadcast(&daemon->changed);
    return result;
}

/* Keeps the outcome for the status, and logs a failure once. */
static void note_outcome(const struct daemon *daemon, struct error *last, const char *work,
                         int result, const struct error *error)
{
    if (result == -ECANCELED)
        return;
    if (result < 0 && !daemon->quiet &&
        (last->code == 0 || strcmp(last->message, error->message) != 0))
        log_error("%s failed: %s", work, error->message);
    if (result == 0 && !daemon->quiet && last->code < 0)
        log_info("%s works again", work);
    error_format(last, result, "%s", result < 0 ? error->message : "");
}

static int prune_now(struct daemon *daemon, const struct prune_options *options,
                     struct prune_totals *totals, struct error *error)
{
    int result = prune(daemon->publisher, options, totals, error);
    daemon->beyond_repair = totals->newest_is_beyond_repair;
    return result;
}

/* A generation counts as published only once it is known to be whole (invariant 7). */
static int repair_head(struct daemon *daemon, bool thorough, struct error *error)
{
    const struct lineage *lineage = &daemon->publisher->lineage;

    if (!lineage->repair_due || lineage->generation == 0 || (daemon->beyond_repair && !thorough))
        return 0;
    int result = prune_now(daemon, &(struct prune_options){.repair_only = true},
                           &(struct prune_totals){0}, error);
    note_outcome(daemon, &daemon->prune_error, "pruning", result, error);
    if (lineage->repair_due && !daemon->beyond_repair)
        return error_wrap(error, result ?: -EIO, "cannot repair the newest generation");
    return 0;
}

enum head_state {
    HEAD_UNCHECKED,
    HEAD_CHECKED, /* just now, so the push need not ask the store again */
};

/*
 * Looks for what the store has lost, and repairs that before the push can rest anything on it.
 * Returns an enum head_state, or an error.
 */
static int look_first(struct daemon *daemon, bool thorough, struct error *error)
{
    struct publisher *publisher = daemon->publisher;

    if (!thorough && daemon->inspected)
        return HEAD_UNCHECKED;
    TRY(head_check(publisher, true, error));
    TRY(head_inspect(publisher, !daemon->inspected, error));
    daemon->inspected = true;
    if (!publisher->lineage.repair_due || publisher->given_up)
        return HEAD_CHECKED;
    (void)repair_head(daemon, true, error); /* New files must get through, and it is tried again. */
    daemon->beyond_repair = false;
    return HEAD_UNCHECKED;
}

static int push_now(struct daemon *daemon, bool thorough, struct error *error)
{
    int64_t began_ns = clock_monotonic_ns();

    int result = prepare(daemon, error);
    if (result == 0)
        result = look_first(daemon, thorough, error);
    if (result >= 0)
        result = push(daemon->publisher, result == HEAD_CHECKED, thorough, error);
    if (result == 0)
        result = repair_head(daemon, thorough, error);
    note_outcome(daemon, &daemon->push_error, "the backup", result, error);
    daemon->push_error_ns = clock_now_ns();
    daemon->pruned_since_push = false;
    if (result < 0)
        return result;

    LOCKED(&daemon->lock);
    daemon->view = daemon->publisher->lineage.view;
    daemon->pushed_ns = began_ns;
    daemon->dirty_ns = 0;
    return 0;
}

int daemon_push(struct daemon *daemon, const struct progress *caller, struct commit *newest,
                struct error *error)
{
    TRY(take_turn(daemon, "pushing", caller, error));
    int result = push_now(daemon, caller != NULL, error);
    if (result == 0)
        *newest = *catalog_commit(daemon->publisher->head);
    if (result == 0 && caller && daemon->publisher->lineage.repair_due)
        result = error_set(error, -EIO,
                           "the backup has lost data of its newest generation, and the pool's copy "
                           "has changed or cannot be read: sync again, or see tierfs status");
    return end_turn(daemon, result);
}

/* A failure is not stored, so that a restart tries again, and reports it again. */
static void note_pruned(struct daemon *daemon, bool succeeded)
{
    struct index_cache *cache = succeeded ? daemon->publisher->cache : NULL;
    int64_t now_ns = clock_now_ns();

    /* If this is lost, the next prune only comes at another time. */
    if (cache && index_cache_expire_notes(cache, NOTE_PRUNED, INT64_MAX, NULL) == 0 &&
        index_cache_note(cache, NOTE_PRUNED, now_ns, &now_ns, NULL) == 0)
        (void)index_cache_flush(cache, NULL);
    LOCKED(&daemon->lock);
    daemon->pruned_ns = clock_monotonic_ns();
}

int daemon_prune(struct daemon *daemon, const struct progress *caller,
                 const struct prune_options *options, struct prune_totals *totals,
                 struct error *error)
{
    TRY(take_turn(daemon, "pruning", caller, error));
    int result = prepare(daemon, error);
    if (result == 0)
        result = prune_now(daemon, options, totals, error);
    note_outcome(daemon, &daemon->prune_error, "pruning", result, error);
    note_pruned(daemon, result == 0);
    daemon->pruned_since_push |= result == 0 && caller && totals->waiting_bytes == 0;
    return end_turn(daemon, result);
}

int daemon_take_over(struct daemon *daemon, const struct progress *caller, bool act, bool *fenced,
                     struct error *error)
{
    TRY(take_turn(daemon, "pushing", caller, error));
    int result = prepare(daemon, error);
    if (result == 0)
        result = act ? head_take_over(daemon->publisher, error)
                     : head_check(daemon->publisher, true, error);
    *fenced = result == -ESTALE && daemon->publisher && daemon->publisher->fenced;
    daemon->inspected = false;
    return end_turn(daemon, *fenced && !act ? 0 : result);
}

int daemon_change_passphrase(struct daemon *daemon, const struct progress *caller,
                             const char *passphrase, struct error *error)
{
    TRY(take_turn(daemon, "changing the passphrase", caller, error));
    int result = prepare(daemon, error);
    if (result == 0)
        result = head_check_fence(daemon->publisher, error);
    if (result == 0)
        result = archive_change_passphrase(daemon->publisher->archive, passphrase, error);
    return end_turn(daemon, result);
}

static struct publisher *share_publisher(struct daemon *daemon)
{
    /* This waits out the moment in which the publisher is being opened anew. */
    LOCKED(&daemon->configuring);
    LOCKED(&daemon->lock);
    return daemon->publisher ? publisher_share(daemon->publisher) : NULL;
}

int daemon_fetch(struct daemon *daemon, uint64_t view, const struct catalog_piece *range,
                 struct buffer *data, struct error *error)
{
    AUTO(publisher_close) struct publisher *publisher = share_publisher(daemon);
    if (!publisher)
        return error_set(error, -ENOTCONN, "tierd cannot open the backup: see tierfs status");
    return publisher_fetch(publisher, view, range, data, error);
}

int daemon_open(const char *socket, bool quiet, struct daemon **daemon, struct error *error)
{
    AUTO(daemon_close) struct daemon *self = NEW(struct daemon);

    mutex_init(&self->configuring, RANK_TIERD_CONFIGURE);
    mutex_init(&self->reporting, RANK_TIERD_REPORT);
    mutex_init(&self->lock, RANK_TIERD);
    condition_init(&self->changed);
    self->quiet = quiet;
    self->settings = settings_new();
    self->progress = (struct progress){note_progress, self};
    for (size_t i = 0; i < DAEMON_CONNECTIONS; i++)
        TRY(wire_connect(socket, &self->connections[i], error));
    TRY(daemon_configure(self, self->connections[DAEMON_WORK], error));

    struct error cause;
    int result = open_publisher(self, &cause);
    if (result == -EBUSY)
        return error_set(error, result, "%s", cause.message);
    note_outcome(self, &self->push_error, "the backup", result, &cause);
    report_send(self);
    *daemon = TAKE(self);
    return 0;
}

void daemon_stop(struct daemon *daemon)
{
    LOCKED(&daemon->lock);
    daemon->stopping = true;
    if (daemon->publisher)
        object_cancel(daemon->publisher->store);
    for (size_t i = 0; i < DAEMON_CONNECTIONS; i++)
        wire_interrupt(daemon->connections[i]);
    condition_broadcast(&daemon->changed);
}

void daemon_close(struct daemon *daemon)
{
    replace_publisher(daemon, NULL);
    for (size_t i = 0; i < DAEMON_CONNECTIONS; i++)
        if (daemon->connections[i])
            wire_close(daemon->connections[i]);
    settings_free(daemon->settings);
    condition_destroy(&daemon->changed);
    mutex_destroy(&daemon->lock);
    mutex_destroy(&daemon->reporting);
    mutex_destroy(&daemon->configuring);
    json_decref(daemon->report);
    free(daemon->socket);
    free(daemon);
}
