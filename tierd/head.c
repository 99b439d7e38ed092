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
static int is_of_our_past(struct site *site, const struct commit *commit, struct error *error)
{
    if (strcmp(commit->writer, site->config->pool_id) != 0 || commit->origin.epoch == 0)
        return 0;
    return link_descends(site->link, &commit->origin, error);
}

/* As lineage_check(), but adopts what it can. */
static int check_newest(struct site *site, struct lineage *lineage, struct commit *commit,
                        struct error *error)
{
    int result = lineage_check(site->archive, lineage, commit, error);
    if (result != -ESTALE || commit->id == 0)
        return result;

    int ours = is_of_our_past(site, commit, error);
    if (ours <= 0)
        return ours ?: result;
    lineage_adopt(lineage, commit);
    return 0;
}

/*
 * With our newest record gone, the one before it shows whether the backup is still ours. Returns 1,
 * or 0 if none can be read.
 */
static int check_remains(struct site *site, const struct commit *ours, struct error *error)
{
    AUTO(free) struct commit_entry *entries = NULL;
    size_t count;

    TRY(commit_load_all(site->archive, &entries, &count, error));
    while (count > 0 && entries[count - 1].error.code == -EBADMSG)
        count--;
    if (count == 0)
        return 0;

    const struct commit_entry *last = &entries[count - 1];
    if (last->error.code < 0)
        return error_set(error, last->error.code, "%s", last->error.message);
    /* Version 1 names no origin. Were it of a fork, going on from it would still spoil nothing. */
    if (last->commit.id == ours->parent_id ||
        (last->commit.origin.epoch == 0 && strcmp(last->commit.writer, site->config->pool_id) == 0))
        return 1;
    int descends = is_of_our_past(site, &last->commit, error);
    if (descends != 0)
        return descends;
    return error_set(error, -ESTALE,
                     "this pool is fenced: its last generation is gone from %s, and generation "
                     "%" PRIu64 ", by pool %s, has changes that it never had; " LINEAGE_ADVICE,
                     object_url(site->store), last->generation, last->commit.writer);
}

/* 1 if the store has the last object that was written before the record, else 0. */
static int has_catalog(struct site *site, const struct commit *commit, struct error *error)
{
    const struct commit_run *run = &commit->runs[MAX(commit->run_count, 1) - 1];

    int result = object_head(site->store, run_key(run->id, MAX(run->parts, 1) - 1).text,
                             &(struct object_info){0}, error);
    return archive_is_damage(result) || result == -EIO ? 0 : result < 0 ? result : 1;
}

/* Returns 1 if the ledger's copy of our newest record has been put back, else 0. */
static int put_back(struct site *site, struct commit *commit, struct error *error)
{
    int found = ledger_recall_commit(site->ledger, site->lineage.generation, commit, error);

    TRY(found);
    if (!found || commit->id != site->lineage.id)
        *commit = (struct commit){0};
    TRY(archive_check_identity(site->archive, error));
    int remains = check_remains(site, commit, error);
    TRY(remains);
    site->wants_repair = true;
    TRY(site_set_unmended(site, true, error));
    if (commit->id == 0)
        return 0;
    /* A backup that was rolled back lacks the data too, which the pool may no longer have. */
    int whole = remains ? has_catalog(site, commit, error) : 1;
    if (whole <= 0)
        return whole;
    TRY(site_restore_commit(site, commit, error));
    return 1;
}

/* Goes on from the newest generation that can be read. A full view then brings back the rest. */
static int fall_back(struct site *site, struct lineage lineage, struct error *error)
{
    AUTO(catalog_close) struct catalog *head = NULL;

    int result = catalog_open_newest(site->archive, &head, error);
    if (archive_is_damage(result))
        result = catalog_open(site->archive, &(struct commit){0}, &head, error);
    TRY(result);
    const struct commit *commit = catalog_commit(head);
    int ours = is_of_our_past(site, commit, error);
    TRY(ours);
    if (site->given_up != lineage.generation)
        log_warning("generation %" PRIu64 " cannot be read or mended: going on from %" PRIu64,
                    lineage.generation, commit->generation);
    site->given_up = lineage.generation;
    site->wants_repair = true;
    site->held_view = ours ? commit->origin.settled_view : 0;
    lineage.view = 0;
    lineage.unmended = true; /* It is stored with the next commit's intent. */
    site_set_head(site, TAKE(head), lineage);
    return 0;
}

int head_load(struct site *site, struct error *error)
{
    struct lineage lineage = site->lineage;
    struct commit commit;
    struct catalog *head;

    int result = check_newest(site, &lineage, &commit, error);
    if (archive_is_damage(result)) {
        result = put_back(site, &commit, error);
        lineage.unmended = site->lineage.unmended;
        if (result == 0)
            return fall_back(site, lineage, error);
    }
    TRY(result);
    result = catalog_open_watched(site->archive, &commit, site->progress, &head, error);
    if (archive_is_damage(result))
        return fall_back(site, lineage, error);
    TRY(result);
    site->given_up = 0;
    site->held_view = lineage.adopted ? commit.origin.settled_view : commit.view;
    site_set_head(site, head, lineage);
    return 0;
}

int head_check_fence(struct site *site, struct error *error)
{
    struct lineage lineage = site->lineage;
    struct commit commit;

    int result = check_newest(site, &lineage, &commit, error);
    if (archive_is_damage(result))
        result = check_remains(site, &(struct commit){0}, error);
    return MIN(result, 0);
}

int head_take_over(struct site *site, struct error *error)
{
    struct lineage_heir heir = {site->config->pool_id, .generation = site->lineage.generation};
    AUTO(free) char *state = NULL;
    struct lineage lineage;

    int result = site_check(site, true, error);
    if (!site->fenced || result != -ESTALE)
        return result;
    TRY(lineage_take_over(site->archive, &heir, &state, error));
    TRY(link_save(site->link, state, error));
    lineage_parse(site->archive, state, &lineage);
    site_set_head(site, NULL, lineage);
    log_info("this pool has taken over %s", object_url(site->store));
    return site_check(site, false, error);
}

static int is_gone(void *listing, const struct row *row, struct error *error)
{
    struct blob_pack pack;

    TRY(row_decode_pack(row, &pack, error));
    return !pack.missing && !listing_has_pack(listing, &pack);
}

int head_inspect(struct site *site, bool all, struct error *error)
{
    const struct commit *commit = catalog_commit(site->head);
    uint64_t after = all ? 0 : (commit->next_pack - MIN(commit->next_pack, NEWEST_PACKS)) << 32;
    struct row_key from = row_key(ROWS_PACK, after + 1);
    AUTO_LISTING struct listing listing = {0};

    if (commit->id == 0)
        return 0;
    TRY(listing_take(&listing, site->store, after, error));
    int gone = catalog_rows(site->head, &from, 1, is_gone, &listing, error);
    TRY(gone);
    for (size_t i = 0; i < commit->run_count; i++)
        gone |= !listing_has_run(&listing, &commit->runs[i]);
    return gone ? site_set_unmended(site, true, error) : 0;
}
