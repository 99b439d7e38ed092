/*
 * The newest record is normally the pool's last. Otherwise ancestry decides (invariant 13), since
 * copies of a pool share its id and its counters:
 *
 * - A newer record, or another under our number, that shows a state from this pool's past was made
 *   by a disk or an image that published but changed nothing. The pool adopts it.
 * - If ours is gone or damaged, and what remains is from this pool's past, the backup has lost
 *   something or was rolled back. The record is put back, or the pool goes on from what remains.
 * - Anything else is a fork, and the pool is fenced until it is told to take over.
 */
#include "tierd/head.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "backend/base/log.h"
#include "tierd/listing.h"

/* One page of a listing. */
#define NEWEST_PACKS 900

/* 1 if the generation shows this pool as it once was, else 0. */
static int is_of_our_past(struct publisher *publisher, const struct commit *commit,
                          struct error *error)
{
    if (strcmp(commit->writer, publisher->config->pool_id) != 0 || commit->origin.epoch == 0)
        return 0;
    return rpc_descends(publisher->rpc, &commit->origin, error);
}

/* As lineage_check(), but adopts what it can. */
static int check_newest(struct publisher *publisher, struct lineage *lineage, struct commit *commit,
                        struct error *error)
{
    int result = lineage_check(publisher->archive, lineage, commit, error);
    if (result != -ESTALE || commit->id == 0)
        return result;

    int ours = is_of_our_past(publisher, commit, error);
    if (ours <= 0)
        return ours ?: result;
    lineage_adopt(lineage, commit);
    return 0;
}

enum remains {
    REMAINS_UNREADABLE,
    REMAINS_OURS,
};

/*
 * With our newest record gone, the one before it shows whether the backup is still ours. Returns an
 * enum remains, or an error: -ESTALE if it is another's.
 */
static int check_remains(struct publisher *publisher, const struct commit *ours,
                         struct error *error)
{
    AUTO(free) struct commit_entry *entries = NULL;
    size_t count;

    TRY(commit_load_all(publisher->archive, &entries, &count, error));
    while (count > 0 && entries[count - 1].error.code == -EBADMSG)
        count--;
    if (count == 0)
        return REMAINS_UNREADABLE;

    const struct commit_entry *last = &entries[count - 1];
    if (last->error.code < 0)
        return error_set(error, last->error.code, "%s", last->error.message);
    /* Version 1 names no origin. Were it of a fork, going on from it would still spoil nothing. */
    if (last->commit.id == ours->parent_id ||
        (last->commit.origin.epoch == 0 &&
         strcmp(last->commit.writer, publisher->config->pool_id) == 0))
        return REMAINS_OURS;
    int descends = is_of_our_past(publisher, &last->commit, error);
    TRY(descends);
    if (descends)
        return REMAINS_OURS;
    return error_set(error, -ESTALE,
                     "this pool is fenced: its last generation is gone from %s, and generation "
                     "%" PRIu64 ", by pool %s, has changes that it never had; " LINEAGE_ADVICE,
                     object_url(publisher->store), last->generation, last->commit.writer);
}

/* 1 if the store has the last object that was written before the record, else 0. */
static int has_catalog(struct publisher *publisher, const struct commit *commit,
                       struct error *error)
{
    const struct commit_run *run = &commit->runs[MAX(commit->run_count, 1) - 1];

    int result = object_head(publisher->store, run_key(run->id, MAX(run->parts, 1) - 1).text,
                             &(struct object_info){0}, error);
    return archive_is_damage(result) || result == -EIO ? 0 : result < 0 ? result : 1;
}

enum record_outcome {
    RECORD_GONE,
    RECORD_PUT_BACK,
};

/* Sends the index cache's copy of our newest record. Returns an enum record_outcome, or an error.
 */
static int put_back(struct publisher *publisher, struct commit *commit, struct error *error)
{
    int found =
        index_cache_recall_commit(publisher->cache, publisher->lineage.generation, commit, error);

    TRY(found);
    if (!found || commit->id != publisher->lineage.id)
        *commit = (struct commit){0};
    TRY(archive_check_identity(publisher->archive, error));
    int remains = check_remains(publisher, commit, error);
    TRY(remains);
    publisher->found_damage = true;
    TRY(publisher_set_repair_due(publisher, true, error));
    if (commit->id == 0)
        return RECORD_GONE;
    /* A backup that was rolled back lacks the data too, which the pool may no longer have. */
    int whole = remains == REMAINS_OURS ? has_catalog(publisher, commit, error) : true;
    TRY(whole);
    if (!whole)
        return RECORD_GONE;
    TRY(publisher_restore_commit(publisher, commit, error));
    return RECORD_PUT_BACK;
}

/* Goes on from the newest generation that can be read. A full view then brings back the rest. */
static int fall_back(struct publisher *publisher, struct lineage lineage, struct error *error)
{
    AUTO(catalog_close) struct catalog *head = NULL;

    int result = catalog_open_newest(publisher->archive, &head, error);
    if (archive_is_damage(result))
        result = catalog_open(publisher->archive, &(struct commit){0}, &head, error);
    TRY(result);
    const struct commit *commit = catalog_commit(head);
    int ours = is_of_our_past(publisher, commit, error);
    TRY(ours);
    if (publisher->given_up != lineage.generation)
        log_warning("generation %" PRIu64 " cannot be read or repaired: going on from %" PRIu64,
                    lineage.generation, commit->generation);
    publisher->given_up = lineage.generation;
    publisher->found_damage = true;
    publisher->held_view = ours ? commit->origin.settled_view : 0;
    lineage.view = 0;
    lineage.repair_due = true; /* It is stored with the next commit's intent. */
    publisher_set_head(publisher, TAKE(head), lineage);
    return 0;
}

/* Sets the head, the lineage and the held view. -ESTALE, with the reason, if the pool is fenced. */
static int load(struct publisher *publisher, struct error *error)
{
    struct lineage lineage = publisher->lineage;
    struct commit commit;
    struct catalog *head;

    int result = check_newest(publisher, &lineage, &commit, error);
    if (archive_is_damage(result)) {
        result = put_back(publisher, &commit, error);
        lineage.repair_due = publisher->lineage.repair_due;
        if (result == RECORD_GONE)
            return fall_back(publisher, lineage, error);
    }
    TRY(result);
    result = catalog_open_watched(publisher->archive, &commit, publisher->progress, &head, error);
    if (archive_is_damage(result))
        return fall_back(publisher, lineage, error);
    TRY(result);
    publisher->given_up = 0;
    publisher->held_view = lineage.adopted ? commit.origin.settled_view : commit.view;
    publisher_set_head(publisher, head, lineage);
    return 0;
}

int head_check(struct publisher *publisher, bool thorough, struct error *error)
{
    if (!publisher->cache)
        return error_set(error, -EROFS, "the pool is read-only, or has no disk for tier.db");
    TRY(index_cache_heal(publisher->cache, error));
    if (thorough || !publisher->head) {
        int result = archive_check_identity(publisher->archive, error);
        if (result == -ENOENT)
            return error_set(error, result,
                             "%s has lost its key, so nothing in it can be restored: run tierfs "
                             "passphrase POOL, then tierfs prune --repair POOL",
                             object_url(publisher->store));
        TRY(result);
    }
    int result = load(publisher, error);
    if (result == 0 || result == -ESTALE)
        publisher->fenced = result == -ESTALE;
    TRY(result);
    TRY(index_cache_follow(publisher->cache, publisher->head, publisher->progress, error));
    return publisher_follow_stopwatch(publisher, error);
}

int head_recheck(struct publisher *publisher, struct error *error)
{
    uint64_t id = catalog_commit(publisher->head)->id;

    TRY(head_check(publisher, false, error));
    if (catalog_commit(publisher->head)->id != id)
        return error_set(error, -EAGAIN, "the newest generation has just changed; try again");
    return 0;
}

int head_check_fence(struct publisher *publisher, struct error *error)
{
    struct lineage lineage = publisher->lineage;
    struct commit commit;

    int result = check_newest(publisher, &lineage, &commit, error);
    if (archive_is_damage(result))
        result = check_remains(publisher, &(struct commit){0}, error);
    return MIN(result, 0);
}

int head_take_over(struct publisher *publisher, struct error *error)
{
    struct lineage_heir heir = {publisher->config->pool_id,
                                .generation = publisher->lineage.generation};
    AUTO(free) char *state = NULL;
    struct lineage lineage;

    int result = head_check(publisher, true, error);
    if (!publisher->fenced || result != -ESTALE)
        return result;
    TRY(lineage_take_over(publisher->archive, &heir, &state, error));
    TRY(rpc_save(publisher->rpc, state, error));
    lineage_parse(publisher->archive, state, &lineage);
    publisher_set_head(publisher, NULL, lineage);
    log_info("this pool has taken over %s", object_url(publisher->store));
    return head_check(publisher, false, error);
}

static int is_gone(void *listing, const struct row *row, struct error *error)
{
    struct blob_pack pack;

    TRY(row_decode_pack(row, &pack, error));
    return !pack.missing && !listing_has_pack(listing, &pack);
}

int head_inspect(struct publisher *publisher, bool all, struct error *error)
{
    const struct commit *commit = catalog_commit(publisher->head);
    uint64_t after = all ? 0 : (commit->next_pack - MIN(commit->next_pack, NEWEST_PACKS)) << 32;
    struct row_key from = row_key(ROWS_PACK, after + 1);
    AUTO_LISTING struct listing listing = {0};

    if (commit->id == 0)
        return 0;
    TRY(listing_take(&listing, publisher->store, after, error));
    int gone = catalog_rows(publisher->head, &from, 1, is_gone, &listing, error);
    TRY(gone);
    for (size_t i = 0; i < commit->run_count; i++)
        gone |= !listing_has_run(&listing, &commit->runs[i]);
    return gone ? publisher_set_repair_due(publisher, true, error) : 0;
}
