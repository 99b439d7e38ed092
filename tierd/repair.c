#include "tierd/repair.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "backend/archive/audit.h"
#include "backend/archive/frame.h"
#include "backend/base/log.h"

/* The index cache's notes: one for each spoilt pack, and one that shows that the index cache has
 * them all. */
#define NOTE_DAMAGED "damaged "
#define NOTE_COMPLETE NOTE_DAMAGED "packs are noted"

int repair_commits(struct publisher *publisher, struct commit_entry *entries, size_t count,
                   struct repair_totals *totals, struct error *error)
{
    for (struct commit_entry *entry = entries; entry < entries + count; entry++) {
        if (entry->error.code == 0)
            TRY(index_cache_keep_commit(publisher->cache, &entry->commit, error));
        if (entry->error.code != -EBADMSG)
            continue;
        struct commit commit;
        int found = index_cache_recall_commit(publisher->cache, entry->generation, &commit, error);
        TRY(found);
        if (!found)
            continue;
        TRY(publisher_restore_commit(publisher, &commit, error));
        entry->commit = commit;
        entry->error.code = 0;
        totals->objects++;
    }
    return 0;
}

static int repair_part(struct publisher *publisher, const struct survey *survey, struct run *run,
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
    return object_put(publisher->store, key.text, ours.data, ours.length, NULL, error);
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

int repair_catalogs(struct publisher *publisher, const struct survey *survey, bool all,
                    struct repair_totals *totals, struct error *error)
{
    AUTO_MAP struct map seen = {0};
    uint64_t done = 0;
    uint64_t total = count_parts(survey);

    for (size_t i = survey->count; i-- > 0;) {
        const struct commit *commit = &survey->entries[i].commit;
        for (size_t j = 0; j < commit->run_count && survey_keeps(survey, i); j++) {
            AUTO(run_close) struct run *run = NULL;
            if (map_put(&seen, commit->runs[j].id, publisher))
                continue;
            int result =
                run_open(publisher->archive, &commit->runs[j], publisher->progress, &run, error);
            if (result < 0)
                return error_wrap(error, result, "cannot read generation %" PRIu64,
                                  commit->generation);
            for (uint32_t part = 0; part < commit->runs[j].parts; part++) {
                if (progress_report(publisher->progress,
                                    PROGRESS_COUNTING("checking catalog parts"), done++, total) < 0)
                    return error_set(error, -ECANCELED, "interrupted");
                TRY(repair_part(publisher, survey, run, part, all || i + 1 == survey->count, totals,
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

/* The pool's flag outlasts the index cache, and then has the packs checked again. */
static int note_damage(struct publisher *publisher, uint64_t pack, struct error *error)
{
    AUTO(free) char *note = note_of(pack);
    struct lineage lineage = publisher->lineage;

    lineage.repair_due = lineage.unrecorded = true;
    TRY(publisher_save(publisher, lineage, error));
    TRY(index_cache_note(publisher->cache, note, 0, &(int64_t){0}, error));
    return index_cache_flush(publisher->cache, error);
}

/*
 * Should a bad sector be a passing fault, the cost is only an upload, since a damaged pack goes
 * only after all that it is needed for has been stored again.
 */
static int download_packs(struct publisher *publisher, struct survey *survey, struct error *error)
{
    AUTO(audit_close) struct audit *audit = NULL;
    uint64_t done_bytes = 0;

    TRY(audit_open(publisher->head, &audit, error));
    MAP_EACH (slot, &survey->packs) {
        struct survey_pack *pack = slot->value;
        if (progress_report(publisher->progress, "checking packs", done_bytes,
                            catalog_commit(publisher->head)->pack_bytes) < 0)
            return error_set(error, -ECANCELED, "interrupted");
        done_bytes += pack->row.size;
        if (pack->damaged)
            continue;
        int result = audit_pack(audit, slot->key, &(uint64_t){0}, error);
        pack->damaged = blob_is_damage(result);
        if (pack->damaged)
            result = note_damage(publisher, slot->key, error);
        TRY(result == -ENOMEDIUM ? 0 : result);
    }
    TRY(index_cache_note(publisher->cache, NOTE_COMPLETE, 0, &(int64_t){0}, error));
    return index_cache_flush(publisher->cache, error);
}

int repair_check_packs(struct publisher *publisher, struct survey *survey, bool download,
                       struct error *error)
{
    int complete = index_cache_has_note(publisher->cache, NOTE_COMPLETE, error);

    TRY(complete);
    MAP_EACH (slot, &survey->packs) {
        AUTO(free) char *note = note_of(slot->key);
        int noted = index_cache_has_note(publisher->cache, note, error);
        TRY(noted);
        ((struct survey_pack *)slot->value)->damaged |= noted;
    }
    if (download || (publisher->lineage.unrecorded && !complete))
        return download_packs(publisher, survey, error);
    return 0;
}

int repair_forget_notes(struct publisher *publisher, struct error *error)
{
    return index_cache_expire_notes(publisher->cache, NOTE_DAMAGED, INT64_MAX, error);
}

struct blob_repair {
    struct publisher *publisher;
    struct survey *survey;
    struct packer *packer;
    struct changes *changes;
    struct marks *lost;
    struct repair_totals *totals;
    struct marks hot;
    struct buffer bytes;
};

static void blob_repair_free(struct blob_repair *repair)
{
    marks_free(&repair->hot);
    buffer_free(&repair->bytes);
}
DEFINE_AUTO(blob_repair_free)

static bool is_too_slow(const struct blob_repair *repair, const struct blob *blob)
{
    return blob->chain > BLOB_CHAIN_HOT_MAX && marks_has(&repair->hot, blob->number);
}

static int needs_work(void *context, const struct blob *blob, struct error *error)
{
    struct blob_repair *repair = context;

    (void)error;
    return marks_has(&repair->survey->live, blob->number) &&
           (marks_has(&repair->survey->suspect, blob->number) || is_too_slow(repair, blob));
}

/* Stores the item, whose bytes are in repairing->bytes, in place of the blob. */
static int store(struct blob_repair *repair, const struct blob *blob, struct packer_item item,
                 struct error *error)
{
    struct survey_pack *pack = map_get(&repair->survey->packs, blob->frame.pack);

    item.stored = repair->bytes.data;
    item.blob.lost = false;
    item.kind = item.blob.chain                                         ? PACKER_DELTA
                : frame_looks_incompressible(item.stored, blob->length) ? PACKER_RAW
                                                                        : PACKER_PLAIN;
    pack->live_bytes -= MAX(blob->stored_length, 1);
    marks_add(&repair->survey->replaced, blob->number);
    repair->totals->repaired_blobs += marks_has(&repair->survey->suspect, blob->number);
    return packer_add(repair->packer, &item, error);
}

static int store_whole(struct blob_repair *repair, const struct blob *blob, struct error *error)
{
    struct packer_item item = {.blob = *blob};

    item.blob.chain = item.blob.base_count = 0;
    item.blob.stored_length = blob->length;
    return store(repair, blob, item, error);
}

static int repair_from_pool(void *context, const struct catalog_piece *piece, struct error *error)
{
    struct blob_repair *repair = context;
    struct publisher *publisher = repair->publisher;
    bool suspect = marks_has(&repair->survey->suspect, piece->blob);
    struct blob blob;

    if (piece->blob == 0 || marks_has(&repair->survey->replaced, piece->blob) ||
        (!suspect && !marks_has(&repair->hot, piece->blob)))
        return 0;
    TRY(blob_find(publisher->head, piece->blob, &blob, error));
    if (!suspect && !is_too_slow(repair, &blob))
        return 0;
    if (progress_report(publisher->progress, PROGRESS_COUNTING("uploading files again"),
                        piece->inode, catalog_commit(publisher->head)->next_inode) < 0)
        return error_set(error, -ECANCELED, "interrupted");

    repair->bytes.length = 0;
    int result = rpc_file_read(publisher->rpc, piece, 0, &repair->bytes, error);
    if (result < 0)
        return result == -ENOTCONN ? result : 0;
    result = blob_matches(publisher->head, piece->blob, repair->bytes.data, piece->length, error);
    return result <= 0 ? result : store_whole(repair, &blob, error);
}

/* 1, with its stored form in repairing->bytes, if the bucket still has the blob itself; else 0. */
static int salvage(struct blob_repair *repair, const struct blob *blob, struct error *error)
{
    struct publisher *publisher = repair->publisher;
    struct blob culprit;

    int result = blob_check(publisher->head, blob, NULL, &culprit, error);
    /* None of its bases is lost, so one that fails has just been stored again. */
    if (blob_is_damage(result) && culprit.number != blob->number)
        result = 0;
    repair->bytes.length = 0;
    if (result == 0 || (result == -ENOMEDIUM && !blob->lost))
        result = blob_read_stored(publisher->archive, blob, &repair->bytes, error);
    if (blob_is_damage(result) || (result == -ENOMEDIUM && blob->lost))
        return 0;
    return result < 0 ? result : 1;
}

/* The row stays, in case the pack comes back; but nothing new may rest on it. */
static int set_lost(struct blob_repair *repair, struct blob blob, bool lost, struct error *error)
{
    struct row_key key = row_key(ROWS_BLOB, blob.number);
    AUTO_BUFFER struct buffer value = {0};

    if (lost) {
        marks_add(repair->lost, blob.number);
        repair->totals->lost_blobs++;
        TRY(index_cache_forget_blob(repair->publisher->cache, &blob, error));
    }
    blob.lost = lost;
    row_encode_blob(&blob, &value);
    return changes_put(repair->changes, &key, &value, error);
}

/* In the order of numbers, so that the fate of its bases is known. */
static int repair_from_bucket(void *context, const struct blob *blob, struct error *error)
{
    struct blob_repair *repair = context;
    const struct survey *survey = repair->survey;
    const struct survey_pack *pack = map_get(&survey->packs, blob->frame.pack);

    if (!marks_has(&survey->suspect, blob->number) || !marks_has(&survey->live, blob->number) ||
        marks_has(&survey->replaced, blob->number))
        return 0;
    if (marks_has_base(repair->lost, blob) ||
        !listing_find(&survey->listing, pack_key(blob->frame.pack).text))
        return set_lost(repair, *blob, true, error);
    if (!pack->damaged && !blob->lost)
        return 0;
    int found = salvage(repair, blob, error);
    TRY(found);
    if (found && pack->damaged)
        return store(repair, blob, (struct packer_item){.blob = *blob}, error);
    return set_lost(repair, *blob, !found, error);
}

int repair_blobs(struct publisher *publisher, struct survey *survey, struct packer *packer,
                 struct changes *changes, struct marks *lost, struct repair_totals *totals,
                 struct error *error)
{
    AUTO(blob_repair_free)
    struct blob_repair *repair =
        &(struct blob_repair){publisher, survey, packer, changes, lost, .totals = totals};

    totals->lost_blobs = 0;
    totals->newest_has_lost = false;
    TRY(marks_add_files(&repair->hot, publisher->head, &survey->hot_files, true, error));
    int has_work = blob_each(publisher->head, needs_work, repair, error);
    if (has_work <= 0)
        return has_work;
    TRY(catalog_pieces(publisher->head, 0, 0, repair_from_pool, repair, error));
    TRY(blob_each(publisher->head, repair_from_bucket, repair, error));
    if (totals->lost_blobs == 0)
        return 0;
    int needed = marks_are_needed(lost, publisher->head, error);
    totals->newest_has_lost = needed > 0;
    return MIN(needed, 0);
}
