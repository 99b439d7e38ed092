#include "backend/restore/verify.h"

#include <errno.h>
#include <math.h>
#include <stdatomic.h>

#include "backend/archive/audit.h"
#include "backend/archive/locator.h"
#include "backend/archive/marks.h"
#include "backend/base/random.h"
#include "backend/base/workers.h"
#include "backend/restore/reader.h"

/* Each holds a whole pack in memory. */
#define CHECKERS 4
/* Each after the first means that another prune has overtaken the one before. */
#define PASSES_MAX 10

struct pack_state {
    uint64_t number;
    uint64_t size;
    bool listed;
    uint64_t listed_size;
    bool read;
    bool archived;
    uint64_t blames; /* a pack with a damaged base of one of its deltas, or 0 */
    char *cause;     /* NULL while nothing is known against it */
};

struct check {
    const struct verify_options *options;
    struct verify_report *report;
    const struct check *earlier; /* a pass that a prune overtook, or NULL */
    struct catalog *index;
    struct pack_state *packs;
    size_t pack_count;
    struct map by_number; /* into `packs` */
    struct map unindexed; /* the sizes of the listed packs that the index lacks */
    struct marks sound;   /* the index's blobs that can be read */
    struct marks disputed;
    struct map compared_runs;
    struct map audited_runs;
    struct locator *locator;

    struct object_store *store;
    struct audit *audit;
    struct pack_state **chosen;
    size_t chosen_count;
    _Atomic size_t taken;
    _Atomic uint64_t done_bytes;
};

void verify_report_free(struct verify_report *report)
{
    for (size_t i = 0; i < report->generation_count; i++)
        free(report->generations[i].cause);
    for (size_t i = 0; i < report->bad_pack_count; i++)
        free(report->bad_packs[i].cause);
    free(report->generations);
    free(report->bad_packs);
}

bool verify_is_clean(const struct verify_report *report)
{
    for (size_t i = 0; i < report->generation_count; i++) {
        if (report->generations[i].cause || report->generations[i].damaged_files > 0)
            return false;
    }
    return report->bad_pack_count == 0;
}

static int expect_pack(void *context, const struct blob_pack *pack, struct error *error)
{
    (void)error;
    struct check *check = context;
    APPEND(check->packs, check->pack_count,
           (struct pack_state){.number = pack->pack, .size = pack->size});
    check->report->packs++;
    check->report->pack_bytes += pack->size;
    return 0;
}

/* Packs that the index lacks are on their way in or out, or only older generations know them. */
static int see_pack(void *context, const char *key, const struct object_info *info,
                    struct error *error)
{
    (void)error;
    struct check *check = context;
    uint64_t number;
    if (!pack_parse_key(key, &number))
        return 0;
    struct pack_state *pack = map_get(&check->by_number, number);
    if (pack) {
        pack->listed = true;
        pack->listed_size = info->size;
    } else {
        free(map_put(&check->unindexed, number, memory_copy(&info->size, sizeof info->size)));
    }
    return 0;
}

static int list_packs(struct check *check, struct object_store *store, struct error *error)
{
    TRY(blob_each_pack(check->index, expect_pack, check, error));
    for (size_t i = 0; i < check->pack_count; i++)
        map_put(&check->by_number, check->packs[i].number, &check->packs[i]);
    TRY(object_list(store, PACK_PREFIX, NULL, see_pack, check, error));
    for (struct pack_state *pack = check->packs; pack < check->packs + check->pack_count; pack++) {
        if (!pack->listed || pack->listed_size != pack->size)
            pack->cause = memory_format("%s %s", pack_key(pack->number).text,
                                        pack->listed ? "has the wrong size" : "is missing");
    }
    return 0;
}

static int read_packs(struct workers *workers, void *context, struct error *error)
{
    struct check *check = context;
    for (size_t i; (i = check->taken++) < check->chosen_count;) {
        struct pack_state *pack = check->chosen[i];
        TRY(workers_check(workers));
        int result = audit_pack(check->audit, pack->number, &pack->blames, error);
        check->done_bytes += pack->size;
        if (reader_is_damage(result))
            pack->cause = memory_string(error->message);
        else if (result != -ENOMEDIUM)
            TRY(result);
        pack->archived = result == -ENOMEDIUM;
        pack->read = !pack->archived;
    }
    return 0;
}

/* Packs never change, so none is downloaded twice. Returns how many had been chosen before. */
static size_t recall_packs(struct check *check)
{
    size_t recalled = 0;
    for (size_t i = 0; check->earlier && i < check->pack_count; i++) {
        struct pack_state *pack = &check->packs[i];
        const struct pack_state *before = map_get(&check->earlier->by_number, pack->number);
        if (!before || !(before->read || before->archived))
            continue;
        pack->read = before->read;
        pack->archived = before->archived;
        if (before->cause && !pack->cause)
            pack->cause = memory_string(before->cause);
        recalled++;
    }
    return recalled;
}

static void cancel_requests(void *context)
{
    struct check *check = context;
    object_cancel(check->store);
}

static int check_data(struct check *check, struct object_store *store, struct error *error)
{
    struct workers_task task = {.name = "verify",
                                .threads = CHECKERS,
                                .work = read_packs,
                                .context = check,
                                .cancel = cancel_requests,
                                .progress = check->options->progress,
                                .step = "checking data",
                                .done_bytes = &check->done_bytes};
    check->store = store;
    size_t wanted = (size_t)ceil(check->options->data_share * (double)check->pack_count);
    size_t recalled = recall_packs(check);
    wanted -= MIN(wanted, recalled);
    for (size_t i = 0, left = check->pack_count - recalled; i < check->pack_count; i++) {
        if (check->packs[i].read || check->packs[i].archived || random_u64() % left-- >= wanted)
            continue;
        wanted--;
        if (check->packs[i].cause)
            continue;
        APPEND(check->chosen, check->chosen_count, &check->packs[i]);
        task.total_bytes += check->packs[i].size;
    }
    if (check->chosen_count > 0)
        TRY(audit_open(check->index, &check->audit, error));
    TRY(workers_run(&task, error));
    for (size_t i = 0; i < check->chosen_count; i++) {
        struct pack_state *blamed = map_get(&check->by_number, check->chosen[i]->blames);
        if (blamed && !blamed->cause)
            blamed->cause = memory_format("%s is damaged", pack_key(blamed->number).text);
    }
    return 0;
}

/* A blob's bases have lower numbers, so they have been judged. */
static int judge_blob(void *context, const struct blob *blob, struct error *error)
{
    (void)error;
    struct check *check = context;
    const struct pack_state *pack = map_get(&check->by_number, blob->frame.pack);
    bool sound =
        pack && !pack->cause && (uint64_t)blob->frame.offset + blob->frame.length <= pack->size;
    for (size_t i = 0; i < blob->base_count; i++)
        sound = sound && marks_has(&check->sound, blob->bases[i]);
    /* What a repair found lost is so until it has been read again. */
    if (sound && (!blob->lost || pack->read))
        marks_add(&check->sound, blob->number);
    return 0;
}

static int check_listed(const struct check *check, struct catalog *index, uint64_t number,
                        struct error *error)
{
    const struct pack_state *pack = map_get(&check->by_number, number);
    const uint64_t *size = map_get(&check->unindexed, number);
    struct blob_pack row;

    TRY(blob_find_pack(index, number, &row, error));
    if (pack ? !pack->cause : size && *size == row.size)
        return 0;
    return error_set(error, -ENOENT, "%s is missing or damaged", pack_key(number).text);
}

/* Whether a repair has found the blob lost in this very place. */
static bool is_known_lost(const struct check *check, const struct blob *blob)
{
    struct blob newest;
    return blob_find(check->index, blob->number, &newest, NULL) == 0 && newest.lost &&
           newest.frame.pack == blob->frame.pack;
}

static int check_through(void *context, struct catalog *index, uint64_t number, struct error *error)
{
    const struct check *check = context;
    struct blob_frames frames;
    struct blob blob;

    if (index == check->index)
        return marks_has(&check->sound, number) ? 0 : error_set(error, -ENOENT, "a blob is lost");
    TRY(blob_locate(index, number, &frames, error));
    for (size_t i = 0; i < frames.count; i++)
        TRY(check_listed(check, index, frames.frames[i].pack, error));
    TRY(blob_find(index, number, &blob, error));
    if (check->options->data_share <= 0)
        return is_known_lost(check, &blob) ? error_set(error, -EBADMSG, "a blob is lost") : 0;
    /* The check of the packs has not covered it. */
    int result = blob_check(index, &blob, NULL, &(struct blob){0}, error);
    return result == -ENOMEDIUM ? 0 : result;
}

struct tally {
    struct check *check;
    struct catalog *catalog;
    uint64_t last_inode;
    uint64_t files;
};

static int count_damage(void *context, const struct catalog_piece *piece, struct error *error)
{
    struct tally *tally = context;
    struct check *check = tally->check;
    struct locator_query query = {tally->catalog, check->index, piece->blob, check_through, check};

    if (piece->inode == tally->last_inode ||
        (marks_has(&check->sound, piece->blob) && !marks_has(&check->disputed, piece->blob)))
        return 0;
    int result = locator_try(check->locator, &query, error);
    if (!reader_is_damage(result))
        return result;
    tally->last_inode = piece->inode;
    tally->files++;
    return 0;
}

static int check_files(struct tally *tally, struct error *error)
{
    struct check *check = tally->check;

    if (!check->index)
        return error_set(error, -EBADMSG, "no catalog could be read a moment ago");
    TRY(marks_add_disputed(&check->disputed, check->index, catalog_commit(tally->catalog),
                           &check->compared_runs, error));
    if (check->options->data_share > 0)
        TRY(audit_catalog(tally->catalog, &check->audited_runs, error));
    return catalog_pieces(tally->catalog, 0, 0, count_damage, tally, error);
}

/* `*files` is the catalog before, which is kept open so that the runs they share are not fetched.
 */
static int check_generation(struct check *check, struct archive *archive,
                            struct commit_entry *entry, struct catalog **files, struct error *error)
{
    struct tally tally = {.check = check};
    struct error *cause = &entry->error;
    struct catalog *opened = NULL;
    int result = cause->code;
    if (result == 0)
        result = catalog_open(archive, &entry->commit, &opened, cause);
    if (result == 0) {
        AUTO(catalog_close) struct catalog *before = *files;
        *files = tally.catalog = opened;
        result = check_files(&tally, cause);
    }
    if (result == -ENOENT &&
        commit_load(archive, entry->generation, &entry->commit, NULL) == -ENOENT)
        return 0; /* pruned meanwhile */
    if (result < 0 && !reader_is_damage(result))
        return error_set(error, result, "%s", cause->message);
    APPEND(check->report->generations, check->report->generation_count,
           (struct verify_generation){
               entry->generation, result < 0 ? memory_string(cause->message) : NULL, tally.files});
    return 0;
}

static int run(struct check *check, struct archive *archive, struct error *error)
{
    /* In this order, each generation is no newer than the index, nor the index than the listing. */
    AUTO(free) struct commit_entry *entries = NULL;
    size_t count;
    TRY(commit_load_all(archive, &entries, &count, error));
    int result = catalog_open_newest(archive, &check->index, error);
    if (result < 0 && (count == 0 || !reader_is_damage(result)))
        return result;
    if (result == 0) {
        TRY(list_packs(check, archive_store(archive), error));
        TRY(check_data(check, archive_store(archive), error));
        TRY(blob_each(check->index, judge_blob, check, error));
    }
    AUTO(catalog_close) struct catalog *files = NULL;
    for (size_t i = 0; i < count; i++) {
        if (progress_report(check->options->progress, PROGRESS_COUNTING("checking generations"), i,
                            count) < 0)
            return error_set(error, -ECANCELED, "interrupted");
        TRY(check_generation(check, archive, &entries[i], &files, error));
    }
    return 0;
}

static void report_packs(const struct check *check, struct verify_report *report)
{
    for (const struct pack_state *pack = check->packs; pack < check->packs + check->pack_count;
         pack++) {
        report->archived_packs += pack->archived;
        report->read_packs += pack->read;
        report->read_bytes += pack->read ? pack->size : 0;
        if (pack->cause)
            APPEND(report->bad_packs, report->bad_pack_count,
                   (struct verify_pack){pack->number, memory_string(pack->cause)});
    }
}

/* 1 if something that seemed damaged is no longer part of the backup, else 0. */
static int was_overtaken(const struct verify_report *report, struct archive *archive,
                         struct error *error)
{
    AUTO(free) uint64_t *listed = NULL;
    size_t count;
    TRY(commit_list(archive, 0, &listed, &count, error));
    for (size_t i = 0, at = 0; i < report->generation_count; i++) {
        const struct verify_generation *one = &report->generations[i];
        while (at < count && listed[at] < one->generation)
            at++;
        if ((one->cause || one->damaged_files) && (at == count || listed[at] != one->generation))
            return 1;
    }
    AUTO(catalog_close) struct catalog *index = NULL;
    int result = report->bad_pack_count ? catalog_open_newest(archive, &index, error) : 0;
    for (size_t i = 0; i < report->bad_pack_count && result == 0; i++) {
        result = blob_find_pack(index, report->bad_packs[i].pack, &(struct blob_pack){0}, error);
        if (result == -ENOENT)
            return 1;
    }
    return reader_is_damage(result) ? 0 : result;
}

static void check_free(struct check *check)
{
    for (size_t i = 0; i < check->pack_count; i++)
        free(check->packs[i].cause);
    MAP_EACH (slot, &check->unindexed)
        free(slot->value);
    map_free(&check->unindexed);
    marks_free(&check->sound);
    marks_free(&check->disputed);
    map_free(&check->compared_runs);
    map_free(&check->audited_runs);
    locator_free(check->locator);
    if (check->audit)
        audit_close(check->audit);
    map_free(&check->by_number);
    free(check->chosen);
    free(check->packs);
    if (check->index)
        catalog_close(check->index);
    free(check);
}
DEFINE_AUTO(check_free)

int verify_run(struct archive *archive, const struct verify_options *options,
               struct verify_report *report, struct error *error)
{
    AUTO(check_free) struct check *last = NULL;
    for (int pass = 0; pass < PASSES_MAX; pass++) {
        AUTO(check_free) struct check *earlier = last;
        last = NEW(struct check);
        *last = (struct check){.options = options, .report = report, .earlier = earlier};
        last->locator = locator_new(archive);
        verify_report_free(report);
        *report = (struct verify_report){0};
        TRY(run(last, archive, error));
        report_packs(last, report);
        if (verify_is_clean(report) && report->generation_count > 0)
            return 0;
        int again = report->generation_count ? was_overtaken(report, archive, error) : 1;
        if (again <= 0)
            return again;
    }
    return error_set(error, -EAGAIN, "the backup is pruned faster than it can be checked");
}
