#include "tierd/survey.h"

#include <sys/stat.h>

#include "backend/base/clock.h"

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
