#include "tierd/publisher.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "backend/archive/merge.h"
#include "backend/base/log.h"
#include "tierd/head.h"

#define FRAME_CACHE_BYTES (32 * MIB)

int site_open(struct config *config, struct wire_client *link, struct site **site,
              struct error *error)
{
    AUTO(site_close) struct site *self = NEW(struct site);
    AUTO(free) char *url = settings_text(config->settings, "backup.url");
    AUTO(free) char *endpoint = settings_text(config->settings, "backup.endpoint");
    AUTO(free) char *region = settings_text(config->settings, "backup.region");
    AUTO(free) char *credentials = settings_text(config->settings, "backup.credentials");
    struct object_options options = {
        .endpoint = endpoint, .region = region, .credentials_file = credentials};

    bool writable = !config->read_only && *config->directory;

    mutex_init(&self->lock, RANK_SITE);
    self->references = 1;
    self->config = config;
    self->link = link;
    if (!*url)
        return error_set(error, -ENODEV, "the pool has no backup: set backup.url");
    TRY(object_open(url, &options, &self->store, error));
    object_set_bandwidth(self->store, settings_integer(config->settings, "backup.bandwidth"));
    TRY(archive_open(
        self->store, config->key,
        &(struct archive_options){writable ? config->directory : NULL, FRAME_CACHE_BYTES},
        &self->archive, error));
    if (writable)
        TRY(ledger_open(config->directory, &self->ledger, error));
    lineage_parse(self->archive, config->state, &self->lineage);
    *site = TAKE(self);
    return 0;
}

struct site *site_share(struct site *site)
{
    LOCKED(&site->lock);
    site->references++;
    return site;
}

struct stopwatch site_read_stopwatch(struct site *site)
{
    site->stopwatch = stopwatch_read(&site->stopwatch);
    return site->stopwatch;
}

/* If this fails, some time goes uncounted, and things are kept for longer. */
void site_keep_stopwatch(struct site *site)
{
    struct stopwatch now = site_read_stopwatch(site);

    if (ledger_keep_stopwatch(site->ledger, site->stopwatch_head, &now, NULL) == 0)
        (void)ledger_flush(site->ledger, NULL);
}

/*
 * Another copy of the pool may have counted less time than we have, so our own reading is
 * comparable only with the generations up to the one that it went on from.
 */
static int follow_stopwatch(struct site *site, struct error *error)
{
    const struct commit *head = catalog_commit(site->head);

    if (site->stopwatch.boot != 0 && site->stopwatch_head == head->id)
        return 0;
    struct stopwatch last;
    int found = ledger_recall_stopwatch(site->ledger, head->id, &last, error);
    TRY(found);
    site->stopwatch = found ? last : head->stopwatch;
    site->stopwatch_head = head->id;
    site_keep_stopwatch(site);
    return 0;
}

void site_retire(struct site *site)
{
    if (site->stopwatch.boot != 0)
        site_keep_stopwatch(site);
    if (site->ledger)
        ledger_close(TAKE(site->ledger));
    site_close(site);
}

static bool drop_reference(struct site *site)
{
    LOCKED(&site->lock);
    return --site->references == 0;
}

void site_close(struct site *site)
{
    if (!drop_reference(site))
        return;
    if (site->head)
        catalog_close(site->head);
    if (site->unchecked)
        catalog_close(site->unchecked);
    if (site->ledger)
        ledger_close(site->ledger);
    if (site->archive)
        archive_close(site->archive);
    if (site->store)
        object_close(site->store);
    config_free(site->config);
    mutex_destroy(&site->lock);
    free(site->cold_class);
    free(site);
}

void site_set_head(struct site *site, struct catalog *head, struct lineage lineage)
{
    LOCKED(&site->lock);
    if (site->head)
        catalog_close(site->head);
    if (site->unchecked && site->lineage.id != lineage.id)
        catalog_close(TAKE(site->unchecked));
    site->head = head;
    site->lineage = lineage;
}

int site_restore_commit(struct site *site, const struct commit *commit, struct error *error)
{
    AUTO_BUFFER struct buffer object = {0};
    struct archive_key key = commit_key(commit->generation);

    log_warning("%s is missing or damaged: uploading it again", key.text);
    commit_seal(site->archive, commit, &object);
    return object_put(site->store, key.text, object.data, object.length, NULL, error);
}

int site_check(struct site *site, bool thorough, struct error *error)
{
    if (!site->ledger)
        return error_set(error, -EROFS, "the pool is read-only, or has no disk for tier.db");
    TRY(ledger_heal(site->ledger, error));
    if (thorough || !site->head) {
        int result = archive_check_identity(site->archive, error);
        if (result == -ENOENT)
            return error_set(error, result,
                             "%s has lost its key, so nothing in it can be restored: run tierfs "
                             "passphrase POOL, then tierfs prune --repair POOL",
                             object_url(site->store));
        TRY(result);
    }
    int result = head_load(site, error);
    if (result == 0 || result == -ESTALE)
        site->fenced = result == -ESTALE;
    TRY(result);
    TRY(ledger_follow(site->ledger, site->head, site->progress, error));
    return follow_stopwatch(site, error);
}

int site_recheck(struct site *site, struct error *error)
{
    uint64_t id = catalog_commit(site->head)->id;

    TRY(site_check(site, false, error));
    if (catalog_commit(site->head)->id != id)
        return error_set(error, -EAGAIN, "the newest generation has just changed; try again");
    return 0;
}

int site_begin(struct site *site, struct commit *commit, struct changes **changes,
               struct error *error)
{
    *commit = commit_after(catalog_commit(site->head), site->config->pool_id);
    commit->next_blob = MAX(commit->next_blob, 1);
    commit_skip(commit, site->given_up);
    if (site->given_up)
        TRY(commit_skip_packs(site->archive, commit, error));
    TRY(ledger_settle(site->ledger, site->head, commit, error));
    return changes_open(site->config->directory, site->head, changes, error);
}

struct packer *site_packer(struct site *site, const struct commit *commit)
{
    free(site->cold_class);
    site->cold_class = settings_text(site->config->settings, "backup.cold-class");
    struct packer_options options = {
        .level = (int)settings_integer(site->config->settings, "backup.level"),
        .next_pack = commit->next_pack,
        .cold_class = *site->cold_class ? site->cold_class : NULL,
        .sending = ledger_add_pack,
        .context = site->ledger,
    };
    return packer_new(site->archive, &options);
}

char *site_state(struct site *site)
{
    return lineage_text(site->archive, &site->lineage);
}

void site_keep_reserve(struct site *site)
{
    if (site->head) /* The next generation tries again. */
        (void)object_keep_reserve(site->store, catalog_commit(site->head)->pack_bytes, NULL);
}

void site_set_view(struct site *site, uint64_t view)
{
    LOCKED(&site->lock);
    site->lineage.view = view;
}

int site_store_state(struct site *site, struct error *error)
{
    AUTO(free) char *state = site_state(site);
    return link_save(site->link, state, error);
}

int site_save(struct site *site, struct lineage lineage, struct error *error)
{
    AUTO(free) char *before = site_state(site);
    AUTO(free) char *after = lineage_text(site->archive, &lineage);
    {
        LOCKED(&site->lock);
        site->lineage = lineage;
    }
    return strcmp(before, after) == 0 ? 0 : link_save(site->link, after, error);
}

int site_set_unmended(struct site *site, bool unmended, struct error *error)
{
    struct lineage lineage = site->lineage;

    lineage.unmended = unmended;
    return site_save(site, lineage, error);
}

static int send_commit(struct site *site, const struct commit *commit, struct error *error)
{
    /* The upload may have taken hours, in which another site may have taken over. */
    TRY(site_recheck(site, error));

    /* The pool learns the id first, so that after a crash it knows the record for its own. */
    struct lineage lineage = site->lineage;
    lineage_intend(&lineage, commit);
    TRY(site_save(site, lineage, error));
    int result = commit_store(site->archive, commit, error);
    if (result == -EEXIST)
        TRY(site_check(site, false, error));
    return result;
}

static int put_placed(void *changes, const struct row *row, struct error *error)
{
    struct blob blob;

    if (row->key[0] == ROWS_BLOB) {
        TRY(row_decode_blob(row, &blob, error));
        REQUIRE(blob.frame.pack != 0); /* Invariant 7: packs go first. */
    }
    return changes_put_row(changes, row, error);
}

int site_publish(struct site *site, struct commit *commit, struct changes *changes,
                 struct error *error)
{
    AUTO(run_close) struct run *run = NULL;
    struct catalog *head;

    TRY(ledger_each_unpublished(site->ledger, put_placed, changes, error));
    TRY(ledger_flush(site->ledger, error));
    TRY(changes_write(changes, commit, &run, error));
    if (run_description(run)->rows == 0 && !site->given_up) {
        run_discard(run);
        return 0;
    }
    TRY(merge_publish(site->archive, commit, run, error));
    TRY(send_commit(site, commit, error));
    TRY(catalog_open(site->archive, commit, &head, error));
    site->given_up = 0;
    struct lineage lineage = site->lineage;
    lineage_advance(&lineage, commit);
    site_set_head(site, head, lineage);
    site->held_view = commit->view;
    site->stopwatch_head = commit->id;
    /* The generation stands even if this fails, and the next check heals the ledger. */
    if (ledger_follow(site->ledger, head, site->progress, NULL) == 0)
        site_keep_stopwatch(site);
    return 1;
}

static struct catalog *share_head(struct site *site, struct lineage *lineage)
{
    LOCKED(&site->lock);
    *lineage = site->lineage;
    struct catalog *head = site->head ? site->head : site->unchecked;
    return head ? catalog_share(head) : NULL;
}

/* A pool that is fenced, or only just started, can still read its own last generation. */
static int open_unchecked(struct site *site, const struct lineage *lineage, struct catalog **head,
                          struct error *error)
{
    struct commit commit;

    TRY(commit_load(site->archive, lineage->generation, &commit, error));
    if (commit.id != lineage->id)
        return error_set(error, -ESTALE, "the backup no longer has this pool's generation");
    TRY(catalog_open(site->archive, &commit, head, error));
    LOCKED(&site->lock);
    if (!site->unchecked)
        site->unchecked = catalog_share(*head);
    return 0;
}

int site_fetch(struct site *site, uint64_t view, const struct catalog_piece *range,
               struct buffer *data, struct error *error)
{
    struct lineage lineage;
    AUTO(catalog_close) struct catalog *head = share_head(site, &lineage);
    struct catalog_inode inode;

    if (lineage.view == 0 || lineage.view < view)
        return error_set(error, -ESTALE, "the backup does not have those bytes yet");
    if (!head)
        TRY(open_unchecked(site, &lineage, &head, error));
    TRY(catalog_stat(head, range->inode, &inode, NULL, error));
    if (range->offset > inode.size || range->length > inode.size - range->offset)
        return error_set(error, -ERANGE, "the file is shorter in the backup");
    return blob_read_file(head, head, range->inode, range->offset,
                          buffer_extend(data, range->length), range->length, error);
}
