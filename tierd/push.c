#include "tierd/push.h"

#include "tierd/cutter.h"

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
    AUTO(packer_free) struct packer *packer = publisher_packer(publisher, commit);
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

    TRY(publisher_begin(publisher, &commit, &changes, error));
    TRY(source_open(changes_sql(changes), publisher->rpc, &source, error));
    commit.view = view->number;
    commit.time_ns = view->time_ns;
    commit.stopwatch = instant->stopwatch;
    commit.origin = instant->origin;

    struct intake intake = {head, changes, source, publisher->progress, view, publisher->held_view,
                            0};
    TRY(intake_run(&intake, spool, error));
    TRY(store_data(publisher, &intake, &commit, thorough, error));
    TRY(publisher_publish(publisher, &commit, changes, error));
    publisher_keep_reserve(publisher);
    return 0;
}

/* Returns 1 if the head now holds the view, or 0 if the check has made it the wrong one. */
static int push_view(struct publisher *publisher, const struct instant *instant, bool checked,
                     bool thorough, struct error *error)
{
    AUTO_SPOOL struct spool spool = {.fd = -1};
    uint64_t since = publisher->lineage.view;
    uint64_t id = catalog_commit(publisher->head)->id;

    TRY(spool_fill(&spool, publisher->rpc, publisher->config->directory, publisher->progress,
                   error));
    if (spool.length == 0 && !(thorough && catalog_commit(publisher->head)->missing_bytes > 0))
        return 1;
    if (!checked)
        TRY(publisher_check(publisher, false, error));
    if (publisher->lineage.view != since || catalog_commit(publisher->head)->id != id)
        return 0;
    TRY(publish_view(publisher, instant, &spool, thorough, error));
    return 1;
}

int push(struct publisher *publisher, bool checked, bool thorough, struct error *error)
{
    struct instant instant;

    /* An attempt that failed may have published all the same, which moves the starting point. */
    if (!publisher->head || publisher->fenced || publisher->lineage.intents[0] != 0) {
        if (!checked)
            TRY(publisher_check(publisher, false, error));
        checked = true;
    }
    TRY(begin_view(publisher, &instant, error));

    uint64_t view = instant.view.number;
    int result = push_view(publisher, &instant, checked, thorough, error);
    if (result <= 0) {
        (void)rpc_view_end(publisher->rpc, view, NULL, NULL); /* The next view.begin tells. */
        return result < 0 ? result : push(publisher, true, true, error);
    }
    publisher_set_view(publisher, view);
    AUTO(free) char *state = publisher_state(publisher);
    return rpc_view_end(publisher->rpc, view, state, error);
}
