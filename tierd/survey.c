#include "tierd/survey.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "backend/archive/retention.h"
#include "backend/base/clock.h"

void survey_free(struct survey *survey)
{
    MAP_EACH (slot, &survey->packs)
        free(slot->value);
    map_free(&survey->packs);
    marks_free(&survey->hot_files);
    marks_free(&survey->cold_files);
    marks_free(&survey->live);
    marks_free(&survey->mended);
    free(survey->kept);
    free(survey->dropped);
    free(survey->objects);
}

/* Judges the kept generations, with the last of them again if `repeats` is 1. */
static int judge(const struct survey *survey, struct site *site, size_t repeats, bool **keep,
                 struct error *error)
{
    AUTO(free) char *policy = settings_text(site->config->settings, "backup.keep");
    size_t count = survey->kept_count + repeats;
    AUTO(free) int64_t *times_ns = NEW_ARRAY(int64_t, count);
    struct retention retention;

    TRY(retention_parse(policy, &retention, error));
    for (size_t i = 0; i < count; i++)
        times_ns[i] = survey->kept[MIN(i, survey->kept_count - 1)].time_ns;
    *keep = NEW_ARRAY(bool, count);
    retention_apply(&retention, times_ns, count, survey->now_ns, *keep);
    return 0;
}

bool survey_keeps_head(const struct survey *survey, struct site *site)
{
    AUTO(free) bool *keep = NULL;
    return judge(survey, site, 1, &keep, NULL) < 0 || keep[survey->kept_count - 1];
}

static int check_readable(struct site *site, const struct commit_entry *entry, struct error *error)
{
    AUTO(catalog_close) struct catalog *catalog = NULL;

    if (entry->error.code < 0)
        return error_set(error, entry->error.code, "%s", entry->error.message);
    return catalog_open(site->archive, &entry->commit, &catalog, error);
}

static int sort_out(struct survey *survey, struct site *site, const struct commit_entry *entries,
                    size_t count, bool drop_unreadable, struct error *error)
{
    for (size_t i = 0; i < count; i++) {
        int result = 0;
        if (drop_unreadable || entries[i].error.code < 0)
            result = check_readable(site, &entries[i], error);
        if (result < 0 && !(drop_unreadable && archive_is_damage(result)))
            return error_wrap(error, result, "cannot read generation %" PRIu64,
                              entries[i].generation);
        if (result < 0)
            APPEND(survey->dropped, survey->dropped_count, entries[i].generation);
        else
            APPEND(survey->kept, survey->kept_count, entries[i].commit);
    }
    return 0;
}

int survey_generations(struct survey *survey, struct site *site, const struct commit_entry *entries,
                       size_t count, struct survey_rules rules, struct error *error)
{
    AUTO(free) bool *keep = NULL;

    survey->now_ns = clock_now_ns();
    TRY(sort_out(survey, site, entries, count, rules.drop_unreadable, error));
    if (survey->kept_count == 0 || survey->kept[survey->kept_count - 1].id != site->lineage.id)
        return error_set(error, -EAGAIN, "the listing does not end with this pool's generation");
    TRY(judge(survey, site, 0, &keep, error));

    size_t readable = survey->kept_count;
    survey->kept_count = 0;
    for (size_t i = 0; i < readable; i++) {
        if (keep[i] || rules.keep_all)
            survey->kept[survey->kept_count++] = survey->kept[i];
        else
            APPEND(survey->dropped, survey->dropped_count, survey->kept[i].generation);
    }
    return 0;
}

static int note_object(void *context, const char *key, const struct object_info *info,
                       struct error *error)
{
    struct survey *survey = context;
    struct survey_object object = {.info = *info};
    uint64_t number;
    uint32_t part;

    (void)error;
    /* What is not ours by its name is left alone. */
    if (!pack_parse_key(key, &number) && !run_parse_key(key, &number, &part))
        return 0;
    snprintf(object.key.text, sizeof object.key.text, "%s", key);
    APPEND(survey->objects, survey->object_count, object);
    return 0;
}

static int compare_objects(const void *a, const void *b)
{
    return strcmp(a, b); /* Each starts with its key. */
}

int survey_list(struct survey *survey, struct site *site, struct error *error)
{
    TRY(object_list(site->store, RUN_PREFIX, NULL, note_object, survey, error));
    TRY(object_list(site->store, PACK_PREFIX, NULL, note_object, survey, error));
    if (survey->objects)
        qsort(survey->objects, survey->object_count, sizeof *survey->objects, compare_objects);
    return 0;
}

const struct object_info *survey_find(const struct survey *survey, const char *key)
{
    const struct survey_object *found = survey->objects
                                            ? bsearch(key, survey->objects, survey->object_count,
                                                      sizeof *survey->objects, compare_objects)
                                            : NULL;
    return found ? &found->info : NULL;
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

static int add_pack(void *context, const struct blob_pack *row, struct error *error)
{
    struct survey *survey = context;
    const struct object_info *info = survey_find(survey, pack_key(row->pack).text);
    struct survey_pack pack = {.row = *row, .damaged = !info || info->size != row->size};

    (void)error;
    map_put(&survey->packs, row->pack, memory_copy(&pack, sizeof pack));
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
    pack->warm = pack->warm || marks_has(weighing->warm, blob->number);
    return 0;
}

static int load_classes(struct survey *survey, struct site *site, struct error *error)
{
    AUTO_BUFFER struct buffer list = {0};
    uint64_t inode = 0;

    TRY(link_classes(site->link, &list, error));
    for (struct cursor cursor = cursor_over(list.data, list.length); cursor.left > 0;) {
        uint64_t entry = cursor_varint(&cursor);
        inode += entry / 2;
        marks_add(entry % 2 ? &survey->cold_files : &survey->hot_files, inode);
    }
    return 0;
}

int survey_mark(struct survey *survey, struct site *site, struct error *error)
{
    AUTO_MARKS struct marks warm = {0};

    TRY(load_classes(survey, site, error));
    TRY(marks_add_generations(&survey->live, site->archive, survey->kept, survey->kept_count,
                              site->progress, error));
    TRY(ledger_each_unpublished(site->ledger, mark_unpublished, survey, error));
    TRY(marks_add_bases(&survey->live, site->head, error));
    if (!settings_is(site->config->settings, "backup.cold-class", "")) {
        TRY(marks_add_files(&warm, site->head, &survey->cold_files, false, error));
        TRY(marks_add_bases(&warm, site->head, error));
    }
    TRY(blob_each_pack(site->head, add_pack, survey, error));
    return blob_each(site->head, weigh_blob, &(struct weighing){survey, &warm}, error);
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
