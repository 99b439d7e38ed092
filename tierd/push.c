/*
 * A push: from a view of the pool to a generation of the backup.
 *
 *   1. Ask the pool for a view: what has changed since the one that the head holds.
 *   2. Spool its records to a file at once, so that the pool can close its snapshot (intake.c).
 *   3. Names and attributes become rows of the catalog. The ranges that were written are read from
 *      the pool, cut into blobs (cutter.c), made small (reducer.c), and packed (archive/packer.c).
 *   4. Publish (publish.c), and tell the pool, which then lets go of the view's segments.
 *
 * The store is not contacted until there is something to send, so an idle pool costs nothing. The
 * price is that the head may prove to be another than was assumed, and then the push starts again.
 *
 * The pool never waits for the network (invariant 6): if it needs the space that the view holds,
 * the view's reads fail, and the next push goes on with the packs that were sent. Bytes that no
 * disk can give do not stop the rest: they are published as missing, and a sync asks for them
 * again.
 */
#include "tierd/push.h"

#include "tierd/cutter.h"
#include "tierd/head.h"
#include "tierd/publish.h"

/* A view, and what a generation records of its instant. */
struct instant {
    struct rpc_view view;
    struct commit_origin origin;
    struct stopwatch stopwatch;
};

static int begin_view(struct publisher *publisher, struct instant *instant, struct error *error)
{
    struct stopwatch before = publisher_read_stopwatch(publisher);
    struct commit_origin earlier;

    /* Asking before and after errs on the safe side: fewer views settled, and a later origin. */
    TRY(rpc_origin(publisher->rpc, &earlier, error));
    TRY(rpc_view_begin(publisher->rpc, publisher->lineage.view, &instant->view, error));
    TRY(rpc_origin(publisher->rpc, &instant->origin, error));
    instant->origin.settled_view = earlier.settled_view;

    /* The view's commit may have taken seconds, which must not look like a jump of the date. */
    instant->stopwatch = publisher_read_stopwatch(publisher);
    int64_t since_ns = MIN(MAX(clock_now_ns() - instant->view.time_ns, 0),
                           instant->stopwatch.elapsed_ns - before.elapsed_ns);
    instant->stopwatch.elapsed_ns -= since_ns;
    instant->stopwatch.uptime_ns -= since_ns;
    return 0;
}

static int store_data(struct publisher *publisher, const struct intake *intake,
                      struct commit *commit, bool thorough, struct error *error)
{
    AUTO(packer_free) struct packer *packer = publish_packer(publisher, commit);
    struct reducer_options options = {
        .head = intake->head,
        .cache = publisher->cache,
        .source = intake->source,
        .packer = packer,
        .commit = commit,
        .hot_is_raw = settings_is(publisher->config->settings, "backup.hot", "raw"),
    };
    AUTO(reducer_free) struct reducer *reducer = reducer_new(&options);
    AUTO_CUTTER struct cutter cutter = {.intake = intake, .reducer = reducer};

    TRY(cutter_cut_files(&cutter, error));
    if (thorough && commit->missing_bytes > 0)
        TRY(cutter_retry_missing(&cutter, error));
    return reducer_finish(reducer, error);
}

static int publish_view(struct publisher *publisher, const struct instant *instant,
                        const struct spool *spool, bool thorough, struct error *error)
{
    AUTO(catalog_close) struct catalog *head = catalog_share(publisher->head);
    AUTO(changes_close) struct changes *changes = NULL;
    AUTO(source_close) struct source *source = NULL;
    const struct rpc_view *view = &instant->view;
    struct commit commit;

    TRY(publish_begin(publisher, &commit, &changes, error));
    TRY(source_open(changes_sql(changes), publisher->rpc, &source, error));
    commit.view = view->number;
    commit.time_ns = view->time_ns;
    commit.stopwatch = instant->stopwatch;
    commit.origin = instant->origin;

    struct intake intake = {head, changes, source, publisher->progress, view, publisher->held_view,
                            0};
    TRY(intake_run(&intake, spool, error));
    TRY(store_data(publisher, &intake, &commit, thorough, error));
    TRY(publish_finish(publisher, &commit, changes, error));
    publisher_keep_reserve(publisher);
    return 0;
}

enum view_outcome {
    VIEW_IN_BACKUP,
    VIEW_OUTDATED, /* the check has found another head than the one that the view starts from */
};

/* Returns an enum view_outcome, or an error. */
static int push_view(struct publisher *publisher, const struct instant *instant, bool checked,
                     bool thorough, struct error *error)
{
    AUTO_SPOOL struct spool spool = {.fd = -1};
    uint64_t since = publisher->lineage.view;
    uint64_t id = catalog_commit(publisher->head)->id;

    TRY(spool_fill(&spool, publisher->rpc, publisher->config->directory, publisher->progress,
                   error));
    if (spool.length == 0 && !(thorough && catalog_commit(publisher->head)->missing_bytes > 0))
        return VIEW_IN_BACKUP;
    if (!checked)
        TRY(head_check(publisher, false, error));
    if (publisher->lineage.view != since || catalog_commit(publisher->head)->id != id)
        return VIEW_OUTDATED;
    TRY(publish_view(publisher, instant, &spool, thorough, error));
    return VIEW_IN_BACKUP;
}

int push(struct publisher *publisher, bool checked, bool thorough, struct error *error)
{
    struct instant instant;

    /* An attempt that failed may have published all the same, which moves the starting point. */
    if (!publisher->head || publisher->fenced || publisher->lineage.intents[0] != 0) {
        if (!checked)
            TRY(head_check(publisher, false, error));
        checked = true;
    }
    TRY(begin_view(publisher, &instant, error));

    uint64_t view = instant.view.number;
    int result = push_view(publisher, &instant, checked, thorough, error);
    if (result != VIEW_IN_BACKUP) {
        (void)rpc_view_end(publisher->rpc, view, NULL, NULL); /* The next view.begin tells. */
        return result == VIEW_OUTDATED ? push(publisher, true, true, error) : result;
    }
    publisher_set_view(publisher, view);
    AUTO(free) char *state = publisher_state(publisher);
    return rpc_view_end(publisher->rpc, view, state, error);
}
