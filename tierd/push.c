#include "tierd/push.h"

#include "tierd/cutter.h"

/* A view, and what a generation records of its instant. */
struct instant {
    struct link_view view;
    struct commit_origin origin;
    struct stopwatch stopwatch;
};

static int begin_view(struct site *site, struct instant *instant, struct error *error)
{
    struct stopwatch before = site_read_stopwatch(site);
    struct commit_origin earlier;

    /* Asking before and after errs on the safe side: fewer views settled, and a later origin. */
    TRY(link_origin(site->link, &earlier, error));
    TRY(link_view_begin(site->link, site->lineage.view, &instant->view, error));
    TRY(link_origin(site->link, &instant->origin, error));
    instant->origin.settled_view = earlier.settled_view;

    /* The view's commit may have taken seconds, which must not look like a jump of the date. */
    instant->stopwatch = site_read_stopwatch(site);
    int64_t since_ns = MIN(MAX(clock_now_ns() - instant->view.time_ns, 0),
                           instant->stopwatch.elapsed_ns - before.elapsed_ns);
    instant->stopwatch.elapsed_ns -= since_ns;
    instant->stopwatch.uptime_ns -= since_ns;
    return 0;
}

static int store_data(struct site *site, const struct intake *intake, struct commit *commit,
                      bool thorough, struct error *error)
{
    AUTO(packer_free) struct packer *packer = site_packer(site, commit);
    struct reducer_options options = {
        .head = intake->head,
        .ledger = site->ledger,
        .source = intake->source,
        .packer = packer,
        .commit = commit,
        .hot_is_raw = settings_is(site->config->settings, "backup.hot", "raw"),
    };
    AUTO(reducer_free) struct reducer *reducer = reducer_new(&options);
    AUTO_CUTTER struct cutter cutter = {.intake = intake, .reducer = reducer};

    TRY(cutter_cut_files(&cutter, error));
    if (thorough && commit->missing_bytes > 0)
        TRY(cutter_retry_missing(&cutter, error));
    return reducer_finish(reducer, error);
}

static int publish_view(struct site *site, const struct instant *instant, const struct spool *spool,
                        bool thorough, struct error *error)
{
    AUTO(catalog_close) struct catalog *head = catalog_share(site->head);
    AUTO(changes_close) struct changes *changes = NULL;
    AUTO(source_close) struct source *source = NULL;
    const struct link_view *view = &instant->view;
    struct commit commit;

    TRY(site_begin(site, &commit, &changes, error));
    TRY(source_open(changes_sql(changes), site->link, &source, error));
    commit.view = view->number;
    commit.time_ns = view->time_ns;
    commit.stopwatch = instant->stopwatch;
    commit.origin = instant->origin;

    struct intake intake = {head, changes, source, site->progress, view, site->held_view, 0};
    TRY(intake_run(&intake, spool, error));
    TRY(store_data(site, &intake, &commit, thorough, error));
    TRY(site_publish(site, &commit, changes, error));
    site_keep_reserve(site);
    return 0;
}

/* Returns 1 if the head now holds the view, or 0 if the check has made it the wrong one. */
static int push_view(struct site *site, const struct instant *instant, bool checked, bool thorough,
                     struct error *error)
{
    AUTO_SPOOL struct spool spool = {.fd = -1};
    uint64_t since = site->lineage.view;
    uint64_t id = catalog_commit(site->head)->id;

    TRY(spool_fill(&spool, site->link, site->config->directory, site->progress, error));
    if (spool.length == 0 && !(thorough && catalog_commit(site->head)->missing_bytes > 0))
        return 1;
    if (!checked)
        TRY(site_check(site, false, error));
    if (site->lineage.view != since || catalog_commit(site->head)->id != id)
        return 0;
    TRY(publish_view(site, instant, &spool, thorough, error));
    return 1;
}

int push(struct site *site, bool checked, bool thorough, struct error *error)
{
    struct instant instant;

    /* An attempt that failed may have published all the same, which moves the starting point. */
    if (!site->head || site->fenced || site->lineage.intents[0] != 0) {
        if (!checked)
            TRY(site_check(site, false, error));
        checked = true;
    }
    TRY(begin_view(site, &instant, error));

    uint64_t view = instant.view.number;
    int result = push_view(site, &instant, checked, thorough, error);
    if (result <= 0) {
        (void)link_view_end(site->link, view, NULL, NULL); /* The next view.begin tells. */
        return result < 0 ? result : push(site, true, true, error);
    }
    site_set_view(site, view);
    AUTO(free) char *state = site_state(site);
    return link_view_end(site->link, view, state, error);
}
