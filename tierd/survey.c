#include "tierd/survey.h"

#include <errno.h>
#include <sys/stat.h>

#include "backend/base/clock.h"
#include "tierd/strays.h"

void survey_free(struct survey *survey)
{
    MAP_EACH (slot, &survey->packs)
        free(slot->value);
    map_free(&survey->packs);
    map_free(&survey->borrowed);
    marks_free(&survey->indexed);
    marks_free(&survey->suspect);
    marks_free(&survey->hot_files);
    marks_free(&survey->cold_files);
    marks_free(&survey->live);
    marks_free(&survey->replaced);
    listing_free(&survey->listing);
    free(survey->entries);
    free(survey->keeps);
}

bool survey_keeps(const struct survey *survey, size_t at)
{
    return survey->keeps[at] && survey->entries[at].error.code == 0;
}

bool survey_reserves(const struct survey *survey, uint64_t pack)
{
    return pack_serial(pack) < survey->reserve.next_pack || map_get(&survey->borrowed, pack);
}

static int add_pack(void *context, const struct blob_pack *row, struct error *error)
{
    struct survey *survey = context;
    struct survey_pack pack = {.row = *row, .damaged = !listing_has_pack(&survey->listing, row)};

    (void)error;
    map_put(&survey->packs, row->pack, memory_copy(&pack, sizeof pack));
    return 0;
}

int survey_list(struct survey *survey, struct publisher *publisher, struct error *error)
{
    publisher_keep_stopwatch(publisher);
    survey->now_ns = clock_now_ns();
    survey->elapsed_ns = publisher->stopwatch.elapsed_ns;
    TRY(commit_load_all(publisher->archive, &survey->entries, &survey->count, error));
    TRY(listing_take(&survey->listing, publisher->store, 0, error));
    return blob_each_pack(publisher->head, add_pack, survey, error);
}

/* Bases have lower numbers, so they have been judged. */
static int judge_blob(void *context, const struct blob *blob, struct error *error)
{
    struct survey *survey = context;
    const struct survey_pack *pack = map_get(&survey->packs, blob->frame.pack);

    (void)error;
    marks_add(&survey->indexed, blob->number);
    if (blob->lost || (pack && pack->damaged) || marks_has_base(&survey->suspect, blob))
        marks_add(&survey->suspect, blob->number);
    return 0;
}

int survey_suspect(struct survey *survey, struct publisher *publisher, struct error *error)
{
    marks_add(&survey->indexed, 0); /* It stands for missing bytes, which need no row. */
    return blob_each(publisher->head, judge_blob, survey, error);
}

static int mark_unpublished(void *context, const struct row *row, struct error *error)
{
    struct survey *survey = context;
    struct blob blob;

    if (row->key[0] != ROWS_BLOB)
        return 0;
    TRY(row_decode_blob(row, &blob, error));
    marks_add(&survey->live, blob.number);
    for (size_t i = 0; i < blob.base_count; i++)
        marks_add(&survey->live, blob.bases[i]);
    return 0;
}

struct weighing {
    struct survey *survey;
    const struct marks *warm;
};

static int weigh_blob(void *context, const struct blob *blob, struct error *error)
{
    struct weighing *weighing = context;
    struct survey_pack *pack = map_get(&weighing->survey->packs, blob->frame.pack);

    if (!marks_has(&weighing->survey->live, blob->number))
        return 0;
    if (!pack)
        return error_set(error, -EBADMSG, "the catalog has blobs in %s, but not that pack",
                         pack_key(blob->frame.pack).text);
    pack->live_bytes += MAX(blob->stored_length, 1);
    pack->live_blobs++;
    pack->has_news |= pack->damaged && !blob->lost;
    pack->has_suspect |= marks_has(&weighing->survey->suspect, blob->number);
    pack->warm = pack->warm || marks_has(weighing->warm, blob->number);
    return 0;
}

static int load_classes(struct survey *survey, struct publisher *publisher, struct error *error)
{
    AUTO_BUFFER struct buffer list = {0};
    uint64_t inode = 0;

    TRY(rpc_classes(publisher->rpc, &list, error));
    for (struct cursor cursor = cursor_over(list.data, list.length); cursor.left > 0;) {
        uint64_t entry = cursor_varint(&cursor);
        inode += entry / 2;
        marks_add(entry % 2 ? &survey->cold_files : &survey->hot_files, inode);
    }
    return 0;
}

/* Returns 1 if that has changed which generations are kept, else 0. */
static int mark_kept(struct survey *survey, struct publisher *publisher, bool drop_damaged,
                     struct error *error)
{
    AUTO(free) struct commit *kept = NULL;
    size_t count = 0;

    for (size_t i = 0; i < survey->count; i++)
        if (survey_keeps(survey, i))
            APPEND(kept, count, survey->entries[i].commit);
    marks_free(&survey->live);
    TRY(marks_add_generations(&survey->live, publisher->archive, kept, count, publisher->progress,
                              error));
    return strays_find(survey, publisher, drop_damaged, error);
}

static int mark_reserved(void *context, const struct blob *blob, struct error *error)
{
    struct survey *survey = context;

    (void)error;
    if (blob->number >= survey->reserve.next_blob)
        return 1;
    marks_add(&survey->live, blob->number);
    return 0;
}

int survey_mark(struct survey *survey, struct publisher *publisher, bool drop_damaged,
                struct error *error)
{
    AUTO_MARKS struct marks warm = {0};

    TRY(load_classes(survey, publisher, error));
    int changed = mark_kept(survey, publisher, drop_damaged, error);
    while (changed > 0)
        changed = mark_kept(survey, publisher, false, error);
    TRY(changed);
    TRY(blob_each(publisher->head, mark_reserved, survey, error));
    TRY(index_cache_each_unpublished(publisher->cache, mark_unpublished, survey, error));
    TRY(marks_add_bases(&survey->live, publisher->head, error));
    if (!settings_is(publisher->config->settings, "backup.cold-class", "")) {
        TRY(marks_add_files(&warm, publisher->head, &survey->cold_files, false, error));
        TRY(marks_add_bases(&warm, publisher->head, error));
    }
    return blob_each(publisher->head, weigh_blob, &(struct weighing){survey, &warm}, error);
}

struct reclassing {
    const struct survey *survey;
    struct changes *changes;
};

static int reclassify_inode(void *context, const struct row *row, struct error *error)
{
    struct reclassing *reclassing = context;
    struct catalog_inode inode;
    AUTO_BUFFER struct buffer value = {0};

    TRY(row_decode_inode(row, &inode, NULL, error));
    enum catalog_class class = marks_has(&reclassing->survey->hot_files, inode.inode) ? CATALOG_HOT
                               : marks_has(&reclassing->survey->cold_files, inode.inode)
                                   ? CATALOG_COLD
                                   : CATALOG_WARM;
    if (!S_ISREG(inode.mode) || inode.class == class)
        return 0;
    inode.class = class;
    row_encode_inode(&inode, NULL, 0, &value);
    return changes_put_row(reclassing->changes,
                           &(struct row){row->key, row->key_length, value.data, value.length},
                           error);
}

int survey_reclassify(const struct survey *survey, struct catalog *head, struct changes *changes,
                      struct error *error)
{
    struct row_key from = row_key(ROWS_INODE, 0);
    return catalog_rows(head, &from, 1, reclassify_inode, &(struct reclassing){survey, changes},
                        error);
}
