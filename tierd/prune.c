/*
 * Pruning: dropping the generations that backup.keep lets go, and freeing what only they needed.
 *
 * It is a mark and sweep, worked out afresh from the catalogs each time. A count of references
 * would be quicker, but one that is wrong once deletes data for good. A pass takes these steps, and
 * every listed generation is whole after each (invariant 7), so a crash may come anywhere:
 *
 *   1. Survey (survey.c, repair.c): read every commit record, list the store, and compare the
 *      catalogs with their local copies.
 *   2. Choose the generations to keep (keep.c), and mark the blobs that they need (mark.c).
 *   3. Upload: blobs that a damaged pack held (repair.c), and the live blobs of packs that are
 *      mostly dead, small or gone cold (repack.c). Nothing refers to these packs yet.
 *   4. Delete the records of the other generations, and list again to see that they are gone.
 *   5. Publish the head's files again, with a new index of where the blobs are: it lacks the dead
 *      ones, and has the moved ones in their new packs. Older generations are read through the
 * newest index.
 *   6. Delete the objects that have been unneeded for backup.grace (sweep.c). The wait is for a
 *      restore that is still reading through the old index.
 *
 * It stops on any doubt (invariant 8). A listing or a read that fails ends the pass. So does damage
 * that was not known before: a pass that only repairs (steps 1 to 3, and 5) takes its place, and
 * the owner hears of it before any generation goes. The head is checked again before each
 * deletion, in case another pool has taken over.
 *
 * A full store refuses steps 3 and 5, and must be pruned all the same (invariant 14). prune_full()
 * then does steps 4 and 6 first, for the packs with nothing live, and gives up the reserve. With
 * that room it repacks a little, and each round frees room for a larger one.
 */
#include "tierd/prune.h"

#include <errno.h>

#include "backend/base/log.h"
#include "backend/base/units.h"
#include "tierd/head.h"
#include "tierd/keep.h"
#include "tierd/mark.h"
#include "tierd/publish.h"
#include "tierd/repack.h"
#include "tierd/sweep.h"

/* Pushes wait during a prune, so the rest waits for the next one. */
#define REPACK_BYTES_MAX (4 * GIB)

struct pass {
    struct publisher *publisher;
    struct prune_options options;
    struct prune_totals *totals;
    uint64_t repack_bytes; /* the most to move, unless the first pack has more */
    bool delete_only;
};

struct pruning {
    struct pass pass;
    struct catalog *head; /* `changes` needs it, and head_check() and publish_finish() replace it */
    struct changes *changes;
    struct survey survey;
    struct commit commit;
    uint64_t dead_blobs;
};

static void pruning_free(struct pruning *pruning)
{
    survey_free(&pruning->survey);
    if (pruning->changes)
        changes_close(pruning->changes);
    catalog_close(pruning->head);
}
DEFINE_AUTO(pruning_free)

bool prune_is_full(int code)
{
    return code == -ENOSPC || code == -EDQUOT;
}

/* What a full store cannot take back now, it will once this pass has made room. */
static int unless_full(const struct pass *pass, int result)
{
    return pass->delete_only && prune_is_full(result) ? 0 : result;
}

static int take_survey(struct pruning *pruning, struct error *error)
{
    const struct pass *pass = &pruning->pass;
    const struct prune_options *options = &pass->options;
    struct publisher *publisher = pass->publisher;
    struct survey *survey = &pruning->survey;
    struct repair_totals *repairs = &pass->totals->repair;
    /* What is damaged in a pass that cannot write may yet be repaired. */
    struct keep_rules rules = {options->repair_only, options->drop_unreadable,
                               options->drop_damaged && !pass->delete_only};

    TRY(survey_list(survey, publisher, error));
    TRY(unless_full(pass,
                    repair_commits(publisher, survey->entries, survey->count, repairs, error)));
    TRY(repair_check_packs(publisher, survey, options->check_data, error));
    TRY(survey_suspect(survey, publisher, error));
    TRY(keep_choose(survey, publisher, rules, error));
    TRY(mark_live_blobs(survey, publisher, rules.drop_damaged, error));
    TRY(unless_full(pass,
                    repair_catalogs(publisher, survey, options->repair_only, repairs, error)));

    /* A pack that is beyond repair must not stop the pruning that would at last make it unneeded.
     */
    MAP_EACH (slot, &survey->packs) {
        if (!((struct survey_pack *)slot->value)->has_news)
            continue;
        repairs->objects++;
        log_warning("%s is missing or damaged", pack_key(slot->key).text);
    }
    return 0;
}

static int upload(struct pruning *pruning, struct error *error)
{
    const struct pass *pass = &pruning->pass;
    AUTO(packer_free) struct packer *packer = publish_packer(pass->publisher, &pruning->commit);
    AUTO_MARKS struct marks lost = {0};
    struct packer_totals totals;

    TRY(repair_blobs(pass->publisher, &pruning->survey, packer, pruning->changes, &lost,
                     &pass->totals->repair, error));
    if (!pass->options.repair_only)
        TRY(repack(pass->publisher, &pruning->survey, packer, pass->repack_bytes, error));
    TRY(packer_finish(packer, &totals, error));
    pruning->commit.next_pack = totals.next_pack;
    /* An interrupted push may have left deltas that rest on what is lost. */
    if (lost.pages.count == 0)
        return 0;
    return index_cache_drop_deltas(pass->publisher->cache, &lost, error);
}

static int unindex_blob(void *context, const struct blob *blob, struct error *error)
{
    struct pruning *pruning = context;
    struct row_key key = row_key(ROWS_BLOB, blob->number);

    if (marks_has(&pruning->survey.live, blob->number))
        return 0;
    pruning->dead_blobs++;
    TRY(index_cache_forget_blob(pruning->pass.publisher->cache, blob, error));
    return changes_put(pruning->changes, &key, NULL, error);
}

static int index_pack(struct pruning *pruning, const struct survey_pack *pack, struct error *error)
{
    struct row_key key = row_key(ROWS_PACK, pack->row.pack);
    AUTO_BUFFER struct buffer value = {0};
    struct blob_pack row = pack->row;

    if (pack->moving || pack->live_bytes == 0)
        return changes_put(pruning->changes, &key, NULL, error);
    row.missing = !listing_has_pack(&pruning->survey.listing, &row);
    row_encode_pack(&row, &value);
    return row.missing == pack->row.missing ? 0
                                            : changes_put(pruning->changes, &key, &value, error);
}

static int unindex(struct pruning *pruning, struct error *error)
{
    struct publisher *publisher = pruning->pass.publisher;

    TRY(blob_each(publisher->head, unindex_blob, pruning, error));
    MAP_EACH (slot, &pruning->survey.packs)
        TRY(index_pack(pruning, slot->value, error));
    return pruning->dead_blobs > 0 ? index_cache_tidy(publisher->cache, error) : 0;
}

/* The pool keeps these, so that neither a restart nor a lost index cache forgets them. */
static int record_findings(struct pruning *pruning, struct error *error)
{
    const struct survey *survey = &pruning->survey;
    struct prune_totals *totals = pruning->pass.totals;
    struct publisher *publisher = pruning->pass.publisher;
    struct lineage lineage = publisher->lineage;

    totals->repair.lost_blobs += survey->stray_lost_blobs;
    totals->newest_is_beyond_repair = totals->repair.newest_has_lost;
    totals->unreadable_generations = 0;
    for (size_t i = 0; i < survey->count; i++)
        totals->unreadable_generations += survey->keeps[i] && !survey_keeps(survey, i);
    MAP_EACH (slot, &survey->packs)
        totals->repacked_packs += ((struct survey_pack *)slot->value)->moving;

    lineage.repair_due = totals->newest_is_beyond_repair;
    lineage.unrecorded = false;
    lineage.lost_blobs = totals->repair.lost_blobs;
    lineage.unreadable_generations = totals->unreadable_generations;
    TRY(publisher_save(publisher, lineage, error));
    return repair_forget_notes(publisher, error);
}

static int carry_out(struct pruning *pruning, struct error *error)
{
    struct publisher *publisher = pruning->pass.publisher;
    struct prune_totals *totals = pruning->pass.totals;
    struct survey *survey = &pruning->survey;
    bool deleting = !pruning->pass.options.repair_only;

    int result = upload(pruning, error);
    if (result < 0)
        return totals->dropped_generations ? result
                                           : error_wrap(error, result, "nothing was deleted");
    if (deleting)
        TRY(sweep_generations(publisher, survey, totals, error));
    TRY(sweep_confirm(publisher, survey, error));
    TRY(unindex(pruning, error));
    TRY(survey_reclassify(survey, publisher->head, pruning->changes, error));

    /* The new generation shows the same instant as the head, with another index. */
    pruning->commit.view = publisher->lineage.view;
    int outcome = publish_finish(publisher, &pruning->commit, pruning->changes, error);
    TRY(outcome);
    bool published = outcome == PUBLISH_DONE;
    if (published)
        TRY(publisher_store_state(publisher, error));
    TRY(record_findings(pruning, error));
    if (published && deleting && !keep_head_again(survey, publisher))
        TRY(sweep_generation(publisher, survey, survey->count - 1, totals, error));
    totals->kept_generations = published;
    for (size_t i = 0; i < survey->count; i++)
        totals->kept_generations += survey->keeps[i];
    return deleting ? sweep_objects(publisher, survey, NULL, totals, error) : 0;
}

/*
 * Deletes packs that the head's index still names. Until a later pass has published one that does
 * not, the index cache must not offer their blobs, and in case it is lost a repair is due.
 */
static int delete_first(struct pruning *pruning, const struct map *abandoned, struct error *error)
{
    struct publisher *publisher = pruning->pass.publisher;

    TRY(sweep_generations(publisher, &pruning->survey, pruning->pass.totals, error));
    TRY(sweep_confirm(publisher, &pruning->survey, error));
    TRY(publisher_set_repair_due(publisher, true, error));
    TRY(unindex(pruning, error));
    return sweep_objects(publisher, &pruning->survey, abandoned, pruning->pass.totals, error);
}

enum pass_outcome {
    PASS_FINISHED,
    PASS_FOUND_DAMAGE, /* so it has deleted nothing, and a pass that only repairs must follow */
};

/* Returns an enum pass_outcome, or an error. */
static int run_pass(struct pass pass, struct error *error)
{
    struct publisher *publisher = pass.publisher;
    struct repair_totals *repairs = &pass.totals->repair;
    AUTO(pruning_free)
    struct pruning *pruning =
        &(struct pruning){.pass = pass, .head = catalog_share(publisher->head)};
    AUTO_MAP struct map abandoned = {0};
    uint64_t known = repairs->objects;

    if (pass.delete_only)
        TRY(index_cache_abandon(publisher->cache, &abandoned, error));
    /* A record that is still on its way would name them. */
    if (publisher->lineage.intents[0] != 0)
        map_free(&abandoned);
    TRY(publish_begin(publisher, &pruning->commit, &pruning->changes, error));
    int result = take_survey(pruning, error);
    if (repairs->objects > known)
        TRY(publisher_set_repair_due(publisher, true, error));
    if (result < 0)
        return pass.totals->dropped_generations ? result
                                                : error_wrap(error, result, "nothing was deleted");
    if (!pass.delete_only && !pass.options.repair_only && repairs->objects > 0)
        return PASS_FOUND_DAMAGE;
    TRY(pass.delete_only ? delete_first(pruning, &abandoned, error) : carry_out(pruning, error));
    return PASS_FINISHED;
}

static int prune_or_repair(struct pass pass, struct error *error)
{
    struct repair_totals *repairs = &pass.totals->repair;
    struct pass repair = pass;

    repair.options = (struct prune_options){.repair_only = true};
    /* Nothing is given up for a pack that has come back, or for damage that nobody was told of. */
    if (pass.options.drop_damaged) {
        TRY(run_pass(repair, error));
        if (repairs->objects > 0)
            return 0;
    }
    int result = run_pass(pass, error);
    if (result != PASS_FOUND_DAMAGE)
        return result;
    /* The repair finds the same packs again, but not what has been put back. */
    uint64_t found = repairs->objects;
    repairs->objects = 0;
    result = run_pass(repair, error);
    repairs->objects = MAX(repairs->objects, found);
    return result;
}

static int explain_full(const struct prune_totals *totals, int result, struct error *error)
{
    if (totals->waiting_bytes > 0)
        return error_wrap(error, result,
                          "the backup is full; %s is freed once backup.grace has passed, or at "
                          "once if you set that to 0 and prune again (cold packs also wait for "
                          "backup.cold-min-age)",
                          units_size(totals->waiting_bytes).text);
    return error_wrap(error, result,
                      "the backup is full, and every pack holds something that is kept; keep "
                      "less with backup.keep, or give it more room");
}

/* Invariant 14. Each pass that repacks frees room for the next to move twice as much. */
static int prune_full(struct pass pass, struct error *error)
{
    struct prune_totals *totals = pass.totals;
    struct pass deleting = pass;
    int result = 0;

    deleting.delete_only = true;
    TRY(head_recheck(pass.publisher, error));
    TRY(run_pass(deleting, error));
    TRY(object_release_reserve(pass.publisher->store, error));
    for (uint64_t bytes = 0; bytes <= REPACK_BYTES_MAX; bytes = MAX(2 * bytes, MIB)) {
        uint64_t repacked = totals->repacked_packs;
        pass.repack_bytes = bytes;
        totals->repair.objects = 0;
        result = prune_or_repair(pass, error);
        if (result < 0 || totals->repair.objects > 0 ||
            (bytes && totals->repacked_packs == repacked))
            break;
    }
    if (!prune_is_full(result))
        return result;
    TRY(head_recheck(pass.publisher, error));
    TRY(run_pass(deleting, &(struct error){0}) < 0 ? result : 0);
    bool has_helped = pass.repack_bytes > 0 && totals->deleted_bytes + totals->waiting_bytes >= MIB;
    return has_helped ? 0 : explain_full(totals, result, error);
}

int prune(struct publisher *publisher, const struct prune_options *options,
          struct prune_totals *totals, struct error *error)
{
    struct pass pass = {publisher, *options, totals, REPACK_BYTES_MAX, false};

    TRY(head_check(publisher, true, error));
    if (publisher->given_up)
        return error_set(error, -EAGAIN, "the newest generation is unreadable: run tierfs sync");
    if (publisher->lineage.generation == 0)
        return 0;

    totals->repair.objects = publisher->found_damage;
    publisher->found_damage = false;
    int result = prune_or_repair(pass, error);
    if (!prune_is_full(result) || options->repair_only)
        return result;
    result = prune_full(pass, error);
    publisher_keep_reserve(publisher);
    return result;
}
