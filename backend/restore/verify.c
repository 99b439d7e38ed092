#include "backend/restore/verify.h"

#include <errno.h>
#include <math.h>
#include <stdatomic.h>

#include "backend/base/map.h"
#include "backend/base/random.h"
#include "backend/restore/crew.h"
#include "backend/restore/reader.h"

/* Each holds a whole pack in memory. */
#define CHECKERS 4
#define WORD_BITS 64
/* Each after the first means that another prune has overtaken the one before. */
#define PASSES_MAX 10

struct pack_state {
    uint64_t number;
    uint64_t size;
    bool listed;
    uint64_t listed_size;
    bool read;
    bool archived;
    char *cause; /* NULL while nothing is known against it */
};

struct check {
    const struct verify_options *options;
    struct verify_report *report;
    const struct check *earlier; /* a pass that a prune overtook, or NULL */
    struct catalog *index;
    struct pack_state *packs;
    size_t pack_count;
    struct map by_number; /* into `packs` */
    struct map sound;     /* a bit for each blob that can be read; a key for each word of them */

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

/* Packs that the catalog lacks are on their way in, or out. */
static int see_pack(void *context, const char *key, const struct object_info *info,
                    struct error *error)
{
    (void)error;
    struct check *check = context;
    uint64_t number;
    struct pack_state *pack =
        pack_parse_key(key, &number) ? map_get(&check->by_number, number) : NULL;
    if (pack) {
        pack->listed = true;
        pack->listed_size = info->size;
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

static int read_packs(struct crew *crew, void *context, struct error *error)
{
    struct check *check = context;
    for (size_t i; (i = check->taken++) < check->chosen_count;) {
        struct pack_state *pack = check->chosen[i];
        TRY(crew_check(crew));
        int result = pack_check(check->index, pack->number, error);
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

static int check_data(struct check *check, struct object_store *store, struct error *error)
{
    struct crew_task task = {.threads = CHECKERS,
                             .work = read_packs,
                             .context = check,
                             .store = store,
                             .progress = check->options->progress,
                             .step = "checking data",
                             .done_bytes = &check->done_bytes};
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
    return crew_run(&task, error);
}

static bool is_sound(const struct check *check, uint64_t blob)
{
    const uint64_t *word = map_get(&check->sound, blob / WORD_BITS);
    return word && (*word >> blob % WORD_BITS & 1);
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
        sound = sound && is_sound(check, blob->bases[i]);
    uint64_t *word = map_get(&check->sound, blob->number / WORD_BITS);
    if (!word) {
        word = NEW(uint64_t);
        map_put(&check->sound, blob->number / WORD_BITS, word);
    }
    *word |= (uint64_t)sound << blob->number % WORD_BITS;
    return 0;
}

struct tally {
    const struct check *check;
    uint64_t last_inode;
    uint64_t files;
};

static int count_damage(void *context, const struct catalog_piece *piece, struct error *error)
{
    (void)error;
    struct tally *tally = context;
    if (piece->inode != tally->last_inode && !is_sound(tally->check, piece->blob)) {
        tally->last_inode = piece->inode;
        tally->files++;
    }
    return 0;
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
        *files = opened;
        result = catalog_pieces(opened, 0, 0, count_damage, &tally, cause);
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
    MAP_EACH (slot, &check->sound)
        free(slot->value);
    map_free(&check->sound);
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
