/*
 * Publishing: how a generation comes to exist, for a push and for a prune alike.
 *
 * A store offers nothing atomic but the creation of one object. So all that a generation needs
 * goes up first, under names that nothing yet refers to, and one small object then makes it exist:
 *
 *   1. Packs. Each is noted in tier.db (index_cache.h) just before it is sent.
 *   2. The catalog's changed rows, as one sorted run, perhaps merged with others (merge.c).
 *   3. The head is checked again, since the upload may have taken days.
 *   4. The pool stores the id of the commit record that is about to be sent: its intent.
 *   5. The commit record, created only if its number is free.
 *   6. The pool stores the new head, which releases the view.
 *
 * After a crash or a failure:
 *
 *   - in 1 to 3, the backup is as it was. The next try asks the store which of the noted packs
 *     arrived, and sends only the rest. If the notes are lost too, a prune deletes those packs.
 *   - in 5 or 6, nobody knows whether the record arrived, and it may even arrive later. The intent
 *     is how the next check tells its own record from that of another copy of the pool (head.c).
 *   - If the number is taken by another writer, 5 fails, and the check that follows adopts that
 *     record or fences this pool (invariant 10). A server that ignores If-None-Match lets both
 *     writers succeed; the one that was overwritten is fenced at its next check.
 */
#include "tierd/publish.h"

#include <errno.h>

#include "backend/archive/merge.h"
#include "tierd/head.h"

int publish_begin(struct publisher *publisher, struct commit *commit, struct changes **changes,
                  struct error *error)
{
    *commit = commit_after(catalog_commit(publisher->head), publisher->config->pool_id);
    commit->next_blob = MAX(commit->next_blob, 1);
    commit_skip(commit, publisher->given_up);
    if (publisher->given_up)
        TRY(commit_skip_packs(publisher->archive, commit, error));
    TRY(index_cache_settle(publisher->cache, publisher->head, commit, error));
    return changes_open(publisher->config->directory, publisher->head, changes, error);
}

struct packer *publish_packer(struct publisher *publisher, const struct commit *commit)
{
    free(publisher->cold_class);
    publisher->cold_class = settings_text(publisher->config->settings, "backup.cold-class");
    struct packer_options options = {
        .level = (int)settings_integer(publisher->config->settings, "backup.level"),
        .next_pack = commit->next_pack,
        .cold_class = *publisher->cold_class ? publisher->cold_class : NULL,
        .sending = index_cache_add_pack,
        .context = publisher->cache,
    };
    return packer_new(publisher->archive, &options);
}

static int send_commit(struct publisher *publisher, const struct commit *commit,
                       struct error *error)
{
    /* The upload may have taken hours, in which another site may have taken over. */
    TRY(head_recheck(publisher, error));

    /* The pool learns the id first, so that after a crash it knows the record for its own. */
    struct lineage lineage = publisher->lineage;
    lineage_intend(&lineage, commit);
    TRY(publisher_save(publisher, lineage, error));
    int result = commit_store(publisher->archive, commit, error);
    if (result == -EEXIST)
        TRY(head_check(publisher, false, error));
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

int publish_finish(struct publisher *publisher, struct commit *commit, struct changes *changes,
                   struct error *error)
{
    AUTO(run_close) struct run *run = NULL;
    struct catalog *head;

    TRY(index_cache_each_unpublished(publisher->cache, put_placed, changes, error));
    TRY(index_cache_flush(publisher->cache, error));
    TRY(changes_write(changes, commit, &run, error));
    if (run_description(run)->rows == 0 && !publisher->given_up) {
        run_discard(run);
        return PUBLISH_UNCHANGED;
    }
    /* Invariant 10: a record may only follow the head that was checked. */
    REQUIRE(commit->parent_id == catalog_commit(publisher->head)->id);
    TRY(merge_publish(publisher->archive, commit, run, error));
    TRY(send_commit(publisher, commit, error));
    TRY(catalog_open(publisher->archive, commit, &head, error));
    publisher->given_up = 0;
    struct lineage lineage = publisher->lineage;
    lineage_advance(&lineage, commit);
    publisher_set_head(publisher, head, lineage);
    publisher->held_view = commit->view;
    publisher->stopwatch_head = commit->id;
    /* The generation stands even if this fails, and the next check heals the index cache. */
    if (index_cache_follow(publisher->cache, head, publisher->progress, NULL) == 0)
        publisher_keep_stopwatch(publisher);
    return PUBLISH_DONE;
}
