#include "tierd/prune.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "backend/base/log.h"
#include "tierd/readmit.h"
#include "tierd/repack.h"

/* Prefixes of the ledger's notes, before an object's key. */
#define NOTE_UNNEEDED "unneeded "
#define NOTE_DAMAGED "damaged "

struct pruning {
    struct site *site;
    const struct prune_options *options;
    struct prune_totals *totals;
    struct survey *survey;
    struct changes *changes;
    struct commit commit;
    uint64_t dead_blobs;
};

/* A listing does not show altered bytes, so a pack that was found damaged is taken to stay so. */
static int recall_damage(struct pruning *pruning, struct error *error)
{
    MAP_EACH (slot, &pruning->survey->packs) {
        struct survey_pack *pack = slot->value;
        AUTO(free) char *note = memory_format(NOTE_DAMAGED "%s", pack_key(slot->key).text);
        int noted = ledger_has_note(pruning->site->ledger, note, error);
        TRY(noted);
        pack->damaged = pack->damaged || noted;
    }
    return 0;
}

static int mark_blob(void *marks, const struct blob *blob, struct error *error)
{
    (void)error;
    marks_add(marks, blob->number);
    return 0;
}

/* Returns 1, with the survey unfinished, if the index must first take in the changes. */
static int take_survey(struct pruning *pruning, struct error *error)
{
    struct site *site = pruning->site;
    const struct prune_options *options = pruning->options;
    struct repair_totals *repairs = &pruning->totals->repair;
    AUTO(free) struct commit_entry *entries = NULL;
    size_t count;

    TRY(commit_load_all(site->archive, &entries, &count, error));
    TRY(repair_commits(site, entries, count, repairs, error));
    int readmitted =
        options->newest_only ? 0 : readmit(site->head, entries, count, pruning->changes, error);
    if (readmitted != 0)
        return readmitted;
    size_t first = options->newest_only && count > 0 ? count - 1 : 0;
    if (options->newest_only)
        TRY(blob_each(site->head, mark_blob, &pruning->survey->live, error));
    TRY(survey_generations(pruning->survey, site, entries + first, count - first,
                           (struct survey_rules){options->repair_only, options->drop_unreadable},
                           error));
    TRY(survey_list(pruning->survey, site, error));
    TRY(repair_catalogs(site, pruning->survey, options->repair_only, repairs, error));
    TRY(survey_mark(pruning->survey, site, error));
    TRY(recall_damage(pruning, error));
    return options->check_data ? repair_check_packs(site, pruning->survey, error) : 0;
}

/* A pack that is beyond repair must not stop the pruning that would at last make it unneeded. */
static int count_new_damage(struct pruning *pruning, struct error *error)
{
    struct survey *survey = pruning->survey;

    MAP_EACH (slot, &survey->packs) {
        struct survey_pack *pack = slot->value;
        if (!pack->damaged || pack->live_bytes == 0)
            continue;
        AUTO(free) char *note = memory_format(NOTE_DAMAGED "%s", pack_key(slot->key).text);
        int64_t first_ns;
        TRY(ledger_note(pruning->site->ledger, note, survey->now_ns, &first_ns, error));
        pruning->totals->repair.objects += first_ns == survey->now_ns;
        log_warning("%s is missing or damaged", pack_key(slot->key).text);
    }
    return ledger_expire_notes(pruning->site->ledger, NOTE_DAMAGED, survey->now_ns, error);
}

static int upload(struct pruning *pruning, struct error *error)
{
    struct site *site = pruning->site;
    AUTO(packer_free) struct packer *packer = site_packer(site, &pruning->commit);
    struct packer_totals totals;

    TRY(repair_blobs(site, pruning->survey, packer, &pruning->totals->repair, error));
    if (!pruning->options->repair_only)
        TRY(repack(site, pruning->survey, packer, error));
    TRY(packer_finish(packer, &totals, error));
    pruning->commit.next_pack = totals.next_pack;
    return 0;
}

static int drop_generations(struct pruning *pruning, const uint64_t *generations, size_t count,
                            struct error *error)
{
    struct site *site = pruning->site;
    AUTO(free) struct archive_key *keys = NEW_ARRAY(struct archive_key, count);
    AUTO(free) const char **names = NEW_ARRAY(const char *, count);

    if (count == 0)
        return 0;
    for (size_t i = 0; i < count; i++) {
        REQUIRE(generations[i] < site->lineage.generation);
        keys[i] = commit_key(generations[i]);
        names[i] = keys[i].text;
        TRY(ledger_forget_commit(site->ledger, generations[i], error));
    }
    TRY(site_recheck(site, error));
    TRY(object_delete(site->store, names, count, error));
    pruning->totals->dropped_generations += count;
    return 0;
}

/* Before the index forgets any blob, a second listing must show only the kept generations. */
static int confirm_dropped(struct pruning *pruning, struct error *error)
{
    const struct survey *survey = pruning->survey;
    AUTO(free) uint64_t *listed = NULL;
    size_t count;

    TRY(commit_list(pruning->site->archive, 0, &listed, &count, error));
    for (size_t i = 0, kept = 0; i < count; i++) {
        while (kept < survey->kept_count && survey->kept[kept].generation < listed[i])
            kept++;
        if (kept == survey->kept_count || survey->kept[kept].generation != listed[i])
            return error_set(error, -EAGAIN,
                             "the listings of the backup disagree about generation %" PRIu64
                             "; try again",
                             listed[i]);
    }
    return 0;
}

static int unindex_blob(void *context, const struct blob *blob, struct error *error)
{
    struct pruning *pruning = context;
    struct row_key key = row_key(ROWS_BLOB, blob->number);

    if (marks_has(&pruning->survey->live, blob->number))
        return 0;
    pruning->dead_blobs++;
    TRY(ledger_forget_blob(pruning->site->ledger, blob, error));
    return changes_put(pruning->changes, &key, NULL, error);
}

static int unindex(struct pruning *pruning, struct error *error)
{
    struct site *site = pruning->site;

    TRY(blob_each(site->head, unindex_blob, pruning, error));
    MAP_EACH (slot, &pruning->survey->packs) {
        const struct survey_pack *pack = slot->value;
        struct row_key key = row_key(ROWS_PACK, slot->key);
        if (pack->moving || pack->live_bytes == 0)
            TRY(changes_put(pruning->changes, &key, NULL, error));
        pruning->totals->repacked_packs += pack->moving;
    }
    return pruning->dead_blobs > 0 ? ledger_tidy(site->ledger, error) : 0;
}

/* The new generation shows the same instant as the head, with another index. Returns 1 or 0. */
static int publish_index(struct pruning *pruning, struct error *error)
{
    struct site *site = pruning->site;

    pruning->commit.view = site->lineage.view;
    int published = site_publish(site, &pruning->commit, pruning->changes, error);
    if (published <= 0)
        return published;
    AUTO(free) char *state = site_state(site);
    TRY(link_save(site->link, state, error));
    return 1;
}

static bool is_named(void *runs, uint64_t id)
{
    return map_get(runs, id) != NULL;
}

static void name_runs(struct map *runs, const struct commit *commit)
{
    for (size_t i = 0; i < commit->run_count; i++)
        map_put(runs, commit->runs[i].id, runs);
}

/* Returns 1 if the object has been unneeded for long enough, else 0. */
static int is_due(struct pruning *pruning, struct map *runs, const struct survey_object *object,
                  struct error *error)
{
    struct site *site = pruning->site;
    int64_t now_ns = pruning->survey->now_ns;
    struct blob_pack pack;
    uint64_t number;
    uint32_t part;

    if (run_parse_key(object->key.text, &number, &part) && is_named(runs, number))
        return 0;
    if (pack_parse_key(object->key.text, &number)) {
        int result = blob_find_pack(site->head, number, &pack, error);
        if (result != -ENOENT)
            return result;
    }
    AUTO(free) char *note = memory_format(NOTE_UNNEEDED "%s", object->key.text);
    int64_t first_ns;
    TRY(ledger_note(site->ledger, note, now_ns, &first_ns, error));

    int64_t age_ns = repack_minimum_age_ns(site, object->info.storage_class);
    if (now_ns - first_ns >= settings_integer(site->config->settings, "backup.grace") &&
        (age_ns == 0 || now_ns - object->info.modified_ns >= age_ns))
        return 1;
    pruning->totals->waiting_bytes += object->info.size;
    return 0;
}

static int sweep(struct pruning *pruning, struct error *error)
{
    struct site *site = pruning->site;
    const struct survey *survey = pruning->survey;
    AUTO_MAP struct map runs = {0};
    AUTO(free) const char **keys = NULL;
    size_t count = 0;
    uint64_t bytes = 0;

    name_runs(&runs, catalog_commit(site->head));
    for (size_t i = 0; i < survey->kept_count; i++)
        name_runs(&runs, &survey->kept[i]);
    for (size_t i = 0; i < survey->object_count; i++) {
        int due = is_due(pruning, &runs, &survey->objects[i], error);
        TRY(due);
        if (due) {
            APPEND(keys, count, survey->objects[i].key.text);
            bytes += survey->objects[i].info.size;
        }
    }
    TRY(ledger_expire_notes(site->ledger, NOTE_UNNEEDED, survey->now_ns, error));
    run_sweep(site->archive, is_named, &runs);
    if (count == 0)
        return 0;
    TRY(site_recheck(site, error));
    TRY(object_delete(site->store, keys, count, error));
    pruning->totals->deleted_objects = count;
    pruning->totals->deleted_bytes = bytes;
    return 0;
}

static int carry_out(struct pruning *pruning, struct error *error)
{
    struct survey *survey = pruning->survey;
    bool deleting = !pruning->options->repair_only;

    int result = upload(pruning, error);
    if (result < 0)
        return error_wrap(error, result, "nothing was deleted");
    if (deleting)
        TRY(drop_generations(pruning, survey->dropped, survey->dropped_count, error));
    if (!pruning->options->newest_only)
        TRY(confirm_dropped(pruning, error));
    TRY(unindex(pruning, error));
    TRY(survey_reclassify(survey, pruning->site->head, pruning->changes, error));
    int published = publish_index(pruning, error);
    TRY(published);
    pruning->totals->newest_is_beyond_repair = pruning->totals->repair.newest_has_lost;
    TRY(site_set_unmended(pruning->site, pruning->totals->newest_is_beyond_repair, error));
    if (published && deleting && !survey_keeps_head(survey, pruning->site))
        TRY(drop_generations(pruning, &survey->kept[--survey->kept_count].generation, 1, error));
    pruning->totals->kept_generations = survey->kept_count + published;
    return deleting ? sweep(pruning, error) : 0;
}

/* Returns 1, having deleted nothing, if a mend must follow. */
static int attempt(struct site *site, const struct prune_options *options,
                   struct prune_totals *totals, struct error *error)
{
    /* `changes` needs this head to outlive it, and site_check() and site_publish() replace it. */
    AUTO(catalog_close) __attribute__((unused)) struct catalog *head = catalog_share(site->head);
    AUTO(changes_close) struct changes *changes = NULL;
    AUTO_SURVEY struct survey survey = {0};
    struct pruning pruning = {
        .site = site, .options = options, .totals = totals, .survey = &survey};

    TRY(site_begin(site, &pruning.commit, &changes, error));
    pruning.changes = changes;
    uint64_t known = totals->repair.objects;
    int result = take_survey(&pruning, error);
    if (result == 0)
        result = count_new_damage(&pruning, error);
    if (totals->repair.objects > known)
        TRY(site_set_unmended(site, true, error));
    if (result < 0)
        return error_wrap(error, result, "nothing was deleted");
    if (result > 0) {
        totals->repair.objects++;
        TRY(publish_index(&pruning, error));
        return 1;
    }
    return totals->repair.objects > 0 && !options->repair_only ? 1 : carry_out(&pruning, error);
}

int prune(struct site *site, const struct prune_options *options, struct prune_totals *totals,
          struct error *error)
{
    TRY(site_check(site, true, error));
    if (site->given_up)
        return error_set(error, -EAGAIN, "the newest generation is unreadable: run tierfs sync");
    if (site->lineage.generation == 0)
        return 0;

    totals->repair.objects = site->wants_repair;
    site->wants_repair = false;
    int result = attempt(site, options, totals, error);
    struct prune_options repair = {.repair_only = true, .check_data = options->check_data};
    while (result > 0)
        result = attempt(site, &repair, totals, error);
    /* An unreadable older generation must not leave the newest unmended. Its error is the cause. */
    repair.newest_only = true;
    if (archive_is_damage(result))
        (void)attempt(site, &repair, totals, &(struct error){0});
    return result;
}
