#include "tierd/push.h"

#include "tierd/cutter.h"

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

static int publish_view(struct site *site, const struct link_view *view, const struct spool *spool,
                        bool thorough, struct error *error)
{
    AUTO(catalog_close) struct catalog *head = catalog_share(site->head);
    AUTO(changes_close) struct changes *changes = NULL;
    AUTO(source_close) struct source *source = NULL;
    struct commit commit;

    TRY(site_begin(site, &commit, &changes, error));
    TRY(source_open(changes_sql(changes), site->link, &source, error));
    commit.view = view->number;
    commit.time_ns = view->time_ns;

    struct intake intake = {head, changes, source, site->progress, view, site_held_view(site), 0};
    TRY(intake_run(&intake, spool, error));
    TRY(store_data(site, &intake, &commit, thorough, error));
    return site_publish(site, &commit, changes, error);
}

/* Returns 1 if the head now holds the view, or 0 if the check has made it the wrong one. */
static int push_view(struct site *site, const struct link_view *view, bool checked, bool thorough,
                     struct error *error)
{
    AUTO_SPOOL struct spool spool = {.fd = -1};
    uint64_t since = site->lineage.view;

    TRY(spool_fill(&spool, site->link, site->config->directory, site->progress, error));
    if (spool.length == 0 && !(thorough && catalog_commit(site->head)->missing_bytes > 0))
        return 1;
    if (!checked)
        TRY(site_check(site, false, error));
    if (site->lineage.view != since)
        return 0;
    TRY(publish_view(site, view, &spool, thorough, error));
    return 1;
}

int push(struct site *site, bool thorough, struct error *error)
{
    /* An attempt that failed may have published all the same, which moves the starting point. */
    bool checked = thorough || !site->head || site->fenced || site->lineage.intents[0] != 0;
    struct link_view view;

    if (checked)
        TRY(site_check(site, thorough, error));
    TRY(link_view_begin(site->link, site->lineage.view, &view, error));

    int result = push_view(site, &view, checked, thorough, error);
    if (result <= 0) {
        (void)link_view_end(site->link, view.number, NULL, NULL); /* The next view.begin tells. */
        return result < 0 ? result : push(site, true, error);
    }
    site_set_view(site, view.number);
    AUTO(free) char *state = site_state(site);
    return link_view_end(site->link, view.number, state, error);
}
