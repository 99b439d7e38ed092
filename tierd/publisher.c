#include "tierd/publisher.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "backend/base/log.h"

#define FRAME_CACHE_BYTES (32 * MIB)

int publisher_open(struct config *config, struct wire_client *rpc, struct publisher **publisher,
                   struct error *error)
{
    AUTO(publisher_close) struct publisher *self = NEW(struct publisher);
    AUTO(free) char *url = settings_text(config->settings, "backup.url");
    AUTO(free) char *endpoint = settings_text(config->settings, "backup.endpoint");
    AUTO(free) char *region = settings_text(config->settings, "backup.region");
    AUTO(free) char *credentials = settings_text(config->settings, "backup.credentials");
    struct object_options options = {
        .endpoint = endpoint, .region = region, .credentials_file = credentials};

    bool writable = !config->read_only && *config->directory;

    mutex_init(&self->lock, RANK_PUBLISHER);
    self->references = 1;
    self->config = config;
    self->rpc = rpc;
    if (!*url)
        return error_set(error, -ENODEV, "the pool has no backup: set backup.url");
    TRY(object_open(url, &options, &self->store, error));
    object_set_bandwidth(self->store, settings_integer(config->settings, "backup.bandwidth"));
    TRY(archive_open(
        self->store, config->key,
        &(struct archive_options){writable ? config->directory : NULL, FRAME_CACHE_BYTES},
        &self->archive, error));
    if (writable)
        TRY(index_cache_open(config->directory, &self->cache, error));
    lineage_parse(self->archive, config->state, &self->lineage);
    *publisher = TAKE(self);
    return 0;
}

struct publisher *publisher_share(struct publisher *publisher)
{
    LOCKED(&publisher->lock);
    publisher->references++;
    return publisher;
}

struct stopwatch publisher_read_stopwatch(struct publisher *publisher)
{
    publisher->stopwatch = stopwatch_read(&publisher->stopwatch);
    return publisher->stopwatch;
}

/* If this fails, some time goes uncounted, and things are kept for longer. */
void publisher_keep_stopwatch(struct publisher *publisher)
{
    struct stopwatch now = publisher_read_stopwatch(publisher);

    if (index_cache_keep_stopwatch(publisher->cache, publisher->stopwatch_head, &now, NULL) == 0)
        (void)index_cache_flush(publisher->cache, NULL);
}

/*
 * Another copy of the pool may have counted less time than we have, so our own reading is
 * comparable only with the generations up to the one that it went on from.
 */
int publisher_follow_stopwatch(struct publisher *publisher, struct error *error)
{
    const struct commit *head = catalog_commit(publisher->head);

    if (publisher->stopwatch.boot != 0 && publisher->stopwatch_head == head->id)
        return 0;
    struct stopwatch last;
    int found = index_cache_recall_stopwatch(publisher->cache, head->id, &last, error);
    TRY(found);
    publisher->stopwatch = found ? last : head->stopwatch;
    publisher->stopwatch_head = head->id;
    publisher_keep_stopwatch(publisher);
    return 0;
}

void publisher_retire(struct publisher *publisher)
{
    if (publisher->stopwatch.boot != 0)
        publisher_keep_stopwatch(publisher);
    if (publisher->cache)
        index_cache_close(TAKE(publisher->cache));
    publisher_close(publisher);
}

static bool drop_reference(struct publisher *publisher)
{
    LOCKED(&publisher->lock);
    return --publisher->references == 0;
}

void publisher_close(struct publisher *publisher)
{
    if (!drop_reference(publisher))
        return;
    if (publisher->head)
        catalog_close(publisher->head);
    if (publisher->unchecked)
        catalog_close(publisher->unchecked);
    if (publisher->cache)
        index_cache_close(publisher->cache);
    if (publisher->archive)
        archive_close(publisher->archive);
    if (publisher->store)
        object_close(publisher->store);
    config_free(publisher->config);
    mutex_destroy(&publisher->lock);
    free(publisher->cold_class);
    free(publisher);
}

void publisher_set_head(struct publisher *publisher, struct catalog *head, struct lineage lineage)
{
    LOCKED(&publisher->lock);
    if (publisher->head)
        catalog_close(publisher->head);
    if (publisher->unchecked && publisher->lineage.id != lineage.id)
        catalog_close(TAKE(publisher->unchecked));
    publisher->head = head;
    publisher->lineage = lineage;
}

int publisher_restore_commit(struct publisher *publisher, const struct commit *commit,
                             struct error *error)
{
    AUTO_BUFFER struct buffer object = {0};
    struct archive_key key = commit_key(commit->generation);

    log_warning("%s is missing or damaged: uploading it again", key.text);
    commit_encode_object(publisher->archive, commit, &object);
    return object_put(publisher->store, key.text, object.data, object.length, NULL, error);
}

char *publisher_state(struct publisher *publisher)
{
    return lineage_text(publisher->archive, &publisher->lineage);
}

void publisher_keep_reserve(struct publisher *publisher)
{
    if (publisher->head) /* The next generation tries again. */
        (void)object_keep_reserve(publisher->store, catalog_commit(publisher->head)->pack_bytes,
                                  NULL);
}

void publisher_set_view(struct publisher *publisher, uint64_t view)
{
    LOCKED(&publisher->lock);
    publisher->lineage.view = view;
}

int publisher_store_state(struct publisher *publisher, struct error *error)
{
    AUTO(free) char *state = publisher_state(publisher);
    return rpc_save(publisher->rpc, state, error);
}

int publisher_save(struct publisher *publisher, struct lineage lineage, struct error *error)
{
    AUTO(free) char *before = publisher_state(publisher);
    AUTO(free) char *after = lineage_text(publisher->archive, &lineage);
    {
        LOCKED(&publisher->lock);
        publisher->lineage = lineage;
    }
    return strcmp(before, after) == 0 ? 0 : rpc_save(publisher->rpc, after, error);
}

int publisher_set_repair_due(struct publisher *publisher, bool repair_due, struct error *error)
{
    struct lineage lineage = publisher->lineage;

    lineage.repair_due = repair_due;
    return publisher_save(publisher, lineage, error);
}

static struct catalog *share_head(struct publisher *publisher, struct lineage *lineage)
{
    LOCKED(&publisher->lock);
    *lineage = publisher->lineage;
    struct catalog *head = publisher->head ? publisher->head : publisher->unchecked;
    return head ? catalog_share(head) : NULL;
}

/* A pool that is fenced, or only just started, can still read its own last generation. */
static int open_unchecked(struct publisher *publisher, const struct lineage *lineage,
                          struct catalog **head, struct error *error)
{
    struct commit commit;

    TRY(commit_load(publisher->archive, lineage->generation, &commit, error));
    if (commit.id != lineage->id)
        return error_set(error, -ESTALE, "the backup no longer has this pool's generation");
    TRY(catalog_open(publisher->archive, &commit, head, error));
    LOCKED(&publisher->lock);
    if (!publisher->unchecked)
        publisher->unchecked = catalog_share(*head);
    return 0;
}

int publisher_fetch(struct publisher *publisher, uint64_t view, const struct catalog_piece *range,
                    struct buffer *data, struct error *error)
{
    struct lineage lineage;
    AUTO(catalog_close) struct catalog *head = share_head(publisher, &lineage);
    struct catalog_inode inode;

    if (lineage.view == 0 || lineage.view < view)
        return error_set(error, -ESTALE, "the backup does not have those bytes yet");
    if (!head)
        TRY(open_unchecked(publisher, &lineage, &head, error));
    TRY(catalog_stat(head, range->inode, &inode, NULL, error));
    if (range->offset > inode.size || range->length > inode.size - range->offset)
        return error_set(error, -ERANGE, "the file is shorter in the backup");
    return blob_read_file(head, head, range->inode, range->offset,
                          buffer_extend(data, range->length), range->length, error);
}
