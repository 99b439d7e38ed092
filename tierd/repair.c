#include "tierd/repair.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "backend/archive/audit.h"
#include "backend/archive/frame.h"
#include "backend/base/log.h"

/* The ledger's notes: one for each spoilt pack, and one that shows that the ledger has them all. */
#define NOTE_DAMAGED "damaged "
#define NOTE_COMPLETE NOTE_DAMAGED "packs are noted"

int repair_commits(struct site *site, struct commit_entry *entries, size_t count,
                   struct repair_totals *totals, struct error *error)
{
    for (struct commit_entry *entry = entries; entry < entries + count; entry++) {
        if (entry->error.code == 0)
            TRY(ledger_keep_commit(site->ledger, &entry->commit, error));
        if (entry->error.code != -EBADMSG)
            continue;
        struct commit commit;
        int found = ledger_recall_commit(site->ledger, entry->generation, &commit, error);
        TRY(found);
        if (!found)
            continue;
        TRY(site_restore_commit(site, &commit, error));
        entry->commit = commit;
        entry->error.code = 0;
        totals->objects++;
    }
    return 0;
}

static int repair_part(struct site *site, const struct survey *survey, struct run *run,
                       uint32_t part, bool compare, struct repair_totals *totals,
                       struct error *error)
{
    struct archive_key key = run_key(run_description(run)->id, part);
    const struct object_info *info = listing_find(&survey->listing, key.text);
    AUTO_BUFFER struct buffer ours = {0};

    TRY(run_read_part(run, part, &ours, error));
    if (info && info->size == ours.length) {
        int same = compare ? run_compare_part(run, part, &ours, error) : 1;
        if (same != 0)
            return MIN(same, 0);
    }
    log_warning("%s is missing or damaged: uploading it again", key.text);
    totals->objects++;
    return object_put(site->store, key.text, ours.data, ours.length, NULL, error);
}

static uint64_t count_parts(const struct survey *survey)
{
    AUTO_MAP struct map seen = {0};
    uint64_t parts = 0;

    for (size_t at = 0; at < survey->count; at++) {
        const struct commit *commit = &survey->entries[at].commit;
        for (size_t i = 0; i < commit->run_count && survey_keeps(survey, at); i++)
            if (!map_put(&seen, commit->runs[i].id, &seen))
                parts += commit->runs[i].parts;
    }
    return parts;
}

int repair_catalogs(struct site *site, const struct survey *survey, bool all,
                    struct repair_totals *totals, struct error *error)
{
    AUTO_MAP struct map seen = {0};
    uint64_t done = 0;
    uint64_t total = count_parts(survey);

    for (size_t i = survey->count; i-- > 0;) {
        const struct commit *commit = &survey->entries[i].commit;
        for (size_t j = 0; j < commit->run_count && survey_keeps(survey, i); j++) {
            AUTO(run_close) struct run *run = NULL;
            if (map_put(&seen, commit->runs[j].id, site))
                continue;
            int result = run_open(site->archive, &commit->runs[j], site->progress, &run, error);
            if (result < 0)
                return error_wrap(error, result, "cannot read generation %" PRIu64,
                                  commit->generation);
            for (uint32_t part = 0; part < commit->runs[j].parts; part++) {
                if (progress_report(site->progress, PROGRESS_COUNTING("checking catalog parts"),
                                    done++, total) < 0)
                    return error_set(error, -ECANCELED, "interrupted");
                TRY(repair_part(site, survey, run, part, all || i + 1 == survey->count, totals,
                                error));
            }
        }
    }
    return 0;
}

static char *note_of(uint64_t pack)
{
    return memory_format(NOTE_DAMAGED "%s", pack_key(pack).text);
}

/* The pool's flag outlasts the ledger, and then has the packs checked again. */
static int note_damage(struct site *site, uint64_t pack, struct error *error)
{
    AUTO(free) char *note = note_of(pack);
    struct lineage lineage = site->lineage;

    lineage.unmended = lineage.unrecorded = true;
    TRY(site_save(site, lineage, error));
    TRY(ledger_note(site->ledger, note, 0, &(int64_t){0}, error));
    return ledger_flush(site->ledger, error);
}

/*
 * Should a bad sector be a passing fault, the cost is only an upload, since a damaged pack goes
 * only after all that it is needed for has been stored again.
 */
static int download_packs(struct site *site, struct survey *survey, struct error *error)
{
    AUTO(audit_close) struct audit *audit = NULL;
    uint64_t done_bytes = 0;

    TRY(audit_open(site->head, &audit, error));
    MAP_EACH (slot, &survey->packs) {
        struct survey_pack *pack = slot->value;
        if (progress_report(site->progress, "checking packs", done_bytes,
                            catalog_commit(site->head)->pack_bytes) < 0)
            return error_set(error, -ECANCELED, "interrupted");
        done_bytes += pack->row.size;
        if (pack->damaged)
            continue;
        int result = audit_pack(audit, slot->key, &(uint64_t){0}, error);
        pack->damaged = blob_is_damage(result);
        if (pack->damaged)
            result = note_damage(site, slot->key, error);
        TRY(result == -ENOMEDIUM ? 0 : result);
    }
    TRY(ledger_note(site->ledger, NOTE_COMPLETE, 0, &(int64_t){0}, error));
    return ledger_flush(site->ledger, error);
}

int repair_check_packs(struct site *site, struct survey *survey, bool download, struct error *error)
{
    int complete = ledger_has_note(site->ledger, NOTE_COMPLETE, error);

    TRY(complete);
    MAP_EACH (slot, &survey->packs) {
        AUTO(free) char *note = note_of(slot->key);
        int noted = ledger_has_note(site->ledger, note, error);
        TRY(noted);
        ((struct survey_pack *)slot->value)->damaged |= noted;
    }
    if (download || (site->lineage.unrecorded && !complete))
        return download_packs(site, survey, error);
    return 0;
}

int repair_forget_notes(struct site *site, struct error *error)
{
    return ledger_expire_notes(site->ledger, NOTE_DAMAGED, INT64_MAX, error);
}

struct mending {
    struct site *site;
    struct survey *survey;
    struct packer *packer;
    struct changes *changes;
    struct marks *lost;
    struct repair_totals *totals;
    struct marks hot;
    struct buffer bytes;
};

static void mending_free(struct mending *mending)
{
    marks_free(&mending->hot);
    buffer_free(&mending->bytes);
}
DEFINE_AUTO(mending_free)

static bool is_too_slow(const struct mending *mending, const struct blob *blob)
{
    return blob->chain > BLOB_CHAIN_HOT_MAX && marks_has(&mending->hot, blob->number);
}

static int needs_work(void *context, const struct blob *blob, struct error *error)
{
    struct mending *mending = context;

    (void)error;
    return marks_has(&mending->survey->live, blob->number) &&
           (marks_has(&mending->survey->suspect, blob->number) || is_too_slow(mending, blob));
}

/* Stores the item, whose bytes are in mending->bytes, in place of the blob. */
static int store(struct mending *mending, const struct blob *blob, struct packer_item item,
                 struct error *error)
{
    struct survey_pack *pack = map_get(&mending->survey->packs, blob->frame.pack);

    item.stored = mending->bytes.data;
    item.blob.lost = false;
    item.kind = item.blob.chain                                         ? PACKER_DELTA
                : frame_looks_incompressible(item.stored, blob->length) ? PACKER_RAW
                                                                        : PACKER_PLAIN;
    pack->live_bytes -= MAX(blob->stored_length, 1);
    marks_add(&mending->survey->mended, blob->number);
    mending->totals->mended_blobs += marks_has(&mending->survey->suspect, blob->number);
    return packer_add(mending->packer, &item, error);
}

static int store_whole(struct mending *mending, const struct blob *blob, struct error *error)
{
    struct packer_item item = {.blob = *blob};

    item.blob.chain = item.blob.base_count = 0;
    item.blob.stored_length = blob->length;
    return store(mending, blob, item, error);
}

static int mend_from_pool(void *context, const struct catalog_piece *piece, struct error *error)
{
    struct mending *mending = context;
    struct site *site = mending->site;
    bool suspect = marks_has(&mending->survey->suspect, piece->blob);
    struct blob blob;

    if (piece->blob == 0 || marks_has(&mending->survey->mended, piece->blob) ||
        (!suspect && !marks_has(&mending->hot, piece->blob)))
        return 0;
    TRY(blob_find(site->head, piece->blob, &blob, error));
    if (!suspect && !is_too_slow(mending, &blob))
        return 0;
    if (progress_report(site->progress, PROGRESS_COUNTING("uploading files again"), piece->inode,
                        catalog_commit(site->head)->next_inode) < 0)
        return error_set(error, -ECANCELED, "interrupted");

    mending->bytes.length = 0;
    int result = link_file_read(site->link, piece, 0, &mending->bytes, error);
    if (result < 0)
        return result == -ENOTCONN ? result : 0;
    result = blob_matches(site->head, piece->blob, mending->bytes.data, piece->length, error);
    return result <= 0 ? result : store_whole(mending, &blob, error);
}

/* 1, with its stored form in mending->bytes, if the bucket still has the blob itself; else 0. */
static int salvage(struct mending *mending, const struct blob *blob, struct error *error)
{
    struct site *site = mending->site;
    struct blob culprit;

    int result = blob_check(site->head, blob, NULL, &culprit, error);
    /* None of its bases is lost, so one that fails has just been stored again. */
    if (blob_is_damage(result) && culprit.number != blob->number)
        result = 0;
    mending->bytes.length = 0;
    if (result == 0 || (result == -ENOMEDIUM && !blob->lost))
        result = blob_read_stored(site->archive, blob, &mending->bytes, error);
    if (blob_is_damage(result) || (result == -ENOMEDIUM && blob->lost))
        return 0;
    return result < 0 ? result : 1;
}

/* The row stays, in case the pack comes back; but nothing new may rest on it. */
static int set_lost(struct mending *mending, struct blob blob, bool lost, struct error *error)
{
    struct row_key key = row_key(ROWS_BLOB, blob.number);
    AUTO_BUFFER struct buffer value = {0};

    if (lost) {
        marks_add(mending->lost, blob.number);
        mending->totals->lost_blobs++;
        TRY(ledger_forget_blob(mending->site->ledger, &blob, error));
    }
    blob.lost = lost;
    row_encode_blob(&blob, &value);
    return changes_put(mending->changes, &key, &value, error);
}

/* In the order of numbers, so that the fate of its bases is known. */
static int mend_from_bucket(void *context, const struct blob *blob, struct error *error)
{
    struct mending *mending = context;
    const struct survey *survey = mending->survey;
    const struct survey_pack *pack = map_get(&survey->packs, blob->frame.pack);

    if (!marks_has(&survey->suspect, blob->number) || !marks_has(&survey->live, blob->number) ||
        marks_has(&survey->mended, blob->number))
        return 0;
    if (marks_has_base(mending->lost, blob) ||
        !listing_find(&survey->listing, pack_key(blob->frame.pack).text))
        return set_lost(mending, *blob, true, error);
    if (!pack->damaged && !blob->lost)
        return 0;
    int found = salvage(mending, blob, error);
    TRY(found);
    if (found && pack->damaged)
        return store(mending, blob, (struct packer_item){.blob = *blob}, error);
    return set_lost(mending, *blob, !found, error);
}

int repair_blobs(struct site *site, struct survey *survey, struct packer *packer,
                 struct changes *changes, struct marks *lost, struct repair_totals *totals,
                 struct error *error)
{
    AUTO(mending_free)
    struct mending *mending =
        &(struct mending){site, survey, packer, changes, lost, .totals = totals};

    totals->lost_blobs = 0;
    totals->newest_has_lost = false;
    TRY(marks_add_files(&mending->hot, site->head, &survey->hot_files, true, error));
    int has_work = blob_each(site->head, needs_work, mending, error);
    if (has_work <= 0)
        return has_work;
    TRY(catalog_pieces(site->head, 0, 0, mend_from_pool, mending, error));
    TRY(blob_each(site->head, mend_from_bucket, mending, error));
    if (totals->lost_blobs == 0)
        return 0;
    int needed = marks_are_needed(lost, site->head, error);
    totals->newest_has_lost = needed > 0;
    return MIN(needed, 0);
}
