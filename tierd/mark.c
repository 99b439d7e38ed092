#include "tierd/mark.h"

#include <errno.h>

#include "tierd/strays.h"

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

/* Returns as strays_find() does. */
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
        return VISIT_STOP;
    marks_add(&survey->live, blob->number);
    return 0;
}

int mark_live_blobs(struct survey *survey, struct publisher *publisher, bool drop_damaged,
                    struct error *error)
{
    AUTO_MARKS struct marks warm = {0};

    TRY(load_classes(survey, publisher, error));
    /* This ends, since after the first round generations are only added. */
    int outcome = mark_kept(survey, publisher, drop_damaged, error);
    while (outcome == STRAYS_KEEPS_CHANGED)
        outcome = mark_kept(survey, publisher, false, error);
    TRY(outcome);
    TRY(blob_each(publisher->head, mark_reserved, survey, error));
    TRY(index_cache_each_unpublished(publisher->cache, mark_unpublished, survey, error));
    TRY(marks_add_bases(&survey->live, publisher->head, error));
    if (!settings_is(publisher->config->settings, "backup.cold-class", "")) {
        TRY(marks_add_files(&warm, publisher->head, &survey->cold_files, false, error));
        TRY(marks_add_bases(&warm, publisher->head, error));
    }
    return blob_each(publisher->head, weigh_blob, &(struct weighing){survey, &warm}, error);
}
