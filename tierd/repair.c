#include "tierd/repair.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "backend/archive/frame.h"
#include "backend/base/log.h"

int repair_commits(struct site *site, struct commit_entry *entries, size_t count,
                   struct repair_totals *totals, struct error *error)
{
    for (struct commit_entry *entry = entries; entry < entries + count; entry++) {
        if (entry->error.code == 0)
            TRY(ledger_keep_commit(site->ledger, &entry->commit, error));
        if (entry->error.code != -EBADMSG)
            continue;
        int found = ledger_recall_commit(site->ledger, entry->generation, &entry->commit, error);
        TRY(found);
        if (!found)
            continue;
        TRY(site_restore_commit(site, &entry->commit, error));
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
    const struct object_info *info = survey_find(survey, key.text);
    AUTO_BUFFER struct buffer ours = {0};
    AUTO_BUFFER struct buffer theirs = {0};

    TRY(run_read_part(run, part, &ours, error));
    if (info && info->size == ours.length) {
        if (!compare)
            return 0;
        TRY(object_get(site->store, key.text, ours.length, &theirs, error));
        if (theirs.length == ours.length && memcmp(theirs.data, ours.data, ours.length) == 0)
            return 0;
    }
    log_warning("%s is missing or damaged: uploading it again", key.text);
    totals->objects++;
    return object_put(site->store, key.text, ours.data, ours.length, NULL, error);
}

static uint64_t count_parts(const struct survey *survey)
{
    AUTO_MAP struct map seen = {0};
    uint64_t parts = 0;

    for (const struct commit *commit = survey->kept; commit < survey->kept + survey->kept_count;
         commit++)
        for (size_t i = 0; i < commit->run_count; i++)
            if (!map_put(&seen, commit->runs[i].id, &seen))
                parts += commit->runs[i].parts;
    return parts;
}

int repair_catalogs(struct site *site, const struct survey *survey, bool all,
                    struct repair_totals *totals, struct error *error)
{
    AUTO_MAP struct map seen = {0};
    uint64_t done = 0;
    uint64_t total = count_parts(survey);

    for (size_t i = survey->kept_count; i-- > 0;) {
        const struct commit *commit = &survey->kept[i];
        for (size_t j = 0; j < commit->run_count; j++) {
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
                TRY(repair_part(site, survey, run, part, all || i + 1 == survey->kept_count, totals,
                                error));
            }
        }
    }
    return 0;
}

/*
 * -EIO is a bad sector under a directory. Should it be a passing fault, the cost is only an upload,
 * since a damaged pack goes only after all that it is needed for has been stored again.
 */
static bool is_pack_damage(int result)
{
    return archive_is_damage(result) || result == -EIO;
}

int repair_check_packs(struct site *site, struct survey *survey, struct error *error)
{
    uint64_t done_bytes = 0;

    MAP_EACH (slot, &survey->packs) {
        struct survey_pack *pack = slot->value;
        if (progress_report(site->progress, "checking packs", done_bytes,
                            catalog_commit(site->head)->pack_bytes) < 0)
            return error_set(error, -ECANCELED, "interrupted");
        done_bytes += pack->row.size;
        if (pack->damaged || pack->live_bytes == 0)
            continue;
        int result = pack_check(site->head, pack->row.pack, error);
        pack->damaged = is_pack_damage(result);
        if (!pack->damaged && result != -ENOMEDIUM)
            TRY(result);
    }
    return 0;
}

struct mending {
    struct site *site;
    struct survey *survey;
    struct packer *packer;
    struct repair_totals *totals;
    struct marks suspect; /* in a damaged pack, or a delta that rests on one that is */
    struct marks hot;
    struct marks lost;
    bool has_work;
    struct buffer bytes;
};

static void mending_free(struct mending *mending)
{
    marks_free(&mending->suspect);
    marks_free(&mending->hot);
    marks_free(&mending->lost);
    buffer_free(&mending->bytes);
}
DEFINE_AUTO(mending_free)

static bool has_base_in(const struct blob *blob, const struct marks *marks)
{
    for (size_t i = 0; i < blob->base_count; i++)
        if (marks_has(marks, blob->bases[i]))
            return true;
    return false;
}

static bool is_too_slow(const struct mending *mending, const struct blob *blob)
{
    return blob->chain > BLOB_CHAIN_HOT_MAX && marks_has(&mending->hot, blob->number);
}

static int find_suspect(void *context, const struct blob *blob, struct error *error)
{
    struct mending *mending = context;
    const struct survey_pack *pack = map_get(&mending->survey->packs, blob->frame.pack);

    (void)error;
    if (!marks_has(&mending->survey->live, blob->number))
        return 0;
    if (pack->damaged || has_base_in(blob, &mending->suspect))
        mending->has_work |= marks_add(&mending->suspect, blob->number);
    mending->has_work |= is_too_slow(mending, blob);
    return 0;
}

/* Stores mending->bytes as the blob. */
static int store_whole(struct mending *mending, const struct blob *blob, struct error *error)
{
    struct survey_pack *pack = map_get(&mending->survey->packs, blob->frame.pack);
    struct packer_item item = {.blob = *blob, .stored = mending->bytes.data};

    item.blob.chain = item.blob.base_count = 0;
    item.blob.stored_length = blob->length;
    item.kind = frame_looks_incompressible(item.stored, blob->length) ? PACKER_RAW : PACKER_PLAIN;
    pack->live_bytes -= MAX(blob->stored_length, 1);
    marks_add(&mending->survey->mended, blob->number);
    mending->totals->mended_blobs += marks_has(&mending->suspect, blob->number);
    return packer_add(mending->packer, &item, error);
}

static int mend_from_pool(void *context, const struct catalog_piece *piece, struct error *error)
{
    struct mending *mending = context;
    struct site *site = mending->site;
    bool suspect = marks_has(&mending->suspect, piece->blob);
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

/* In the order of numbers, so that the fate of its bases is known. */
static int mend_from_bucket(void *context, const struct blob *blob, struct error *error)
{
    struct mending *mending = context;
    struct site *site = mending->site;
    struct survey_pack *pack = map_get(&mending->survey->packs, blob->frame.pack);

    if (!marks_has(&mending->suspect, blob->number) ||
        marks_has(&mending->survey->mended, blob->number))
        return 0;
    if (!has_base_in(blob, &mending->lost)) {
        if (!pack->damaged)
            return 0;
        struct packer_item item = {.blob = *blob};
        mending->bytes.length = 0;
        int result = blob_read_stored(site->archive, blob, &mending->bytes, error);
        if (!is_pack_damage(result)) {
            TRY(result);
            item.stored = mending->bytes.data;
            item.kind = blob->chain ? PACKER_DELTA : PACKER_PLAIN;
            pack->live_bytes -= MAX(blob->stored_length, 1);
            mending->totals->mended_blobs++;
            return packer_add(mending->packer, &item, error);
        }
    }
    /* Its row stays, in case the pack comes back; but nothing new may rest on it. */
    marks_add(&mending->lost, blob->number);
    mending->totals->lost_blobs++;
    return ledger_forget_blob(site->ledger, blob, error);
}

static int needs_lost(void *lost, const struct catalog_piece *piece, struct error *error)
{
    (void)error;
    return marks_has(lost, piece->blob);
}

int repair_blobs(struct site *site, struct survey *survey, struct packer *packer,
                 struct repair_totals *totals, struct error *error)
{
    AUTO(mending_free)
    struct mending *mending =
        &(struct mending){.site = site, .survey = survey, .packer = packer, .totals = totals};

    TRY(marks_add_files(&mending->hot, site->head, &survey->hot_files, true, error));
    TRY(blob_each(site->head, find_suspect, mending, error));
    if (!mending->has_work)
        return 0;
    TRY(catalog_pieces(site->head, 0, 0, mend_from_pool, mending, error));
    TRY(blob_each(site->head, mend_from_bucket, mending, error));
    if (totals->lost_blobs == 0)
        return 0;
    int needed = catalog_pieces(site->head, 0, 0, needs_lost, &mending->lost, error);
    totals->newest_has_lost = needed > 0;
    return MIN(needed, 0);
}
