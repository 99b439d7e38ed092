#include "tierd/strays.h"

#include <errno.h>

#include "backend/archive/locator.h"

#define PIECES_PER_REPORT 256

struct search {
    struct survey *survey;
    struct catalog *head;
    struct locator *locator;
    struct marks disputed;
    struct marks lost;
    struct catalog *files;
    const struct progress *progress;
    size_t at; /* the survey's entry at hand */
    uint64_t pieces;
    bool has_lost; /* `files` has */
    bool changed;
};

static void search_free(struct search *search)
{
    locator_free(search->locator);
    marks_free(&search->disputed);
    marks_free(&search->lost);
}
DEFINE_AUTO(search_free)

static int report(const struct search *search, struct error *error)
{
    if (progress_report(search->progress, PROGRESS_COUNTING("checking older generations"),
                        search->at, search->survey->count) < 0)
        return error_set(error, -ECANCELED, "interrupted");
    return 0;
}

static int borrow(void *context, struct catalog *index, uint64_t number, struct error *error)
{
    struct search *search = context;
    struct survey *survey = search->survey;
    struct blob_frames frames;
    struct blob_pack pack;
    size_t at = 0;

    if (catalog_commit(index)->id == catalog_commit(search->head)->id)
        return 0;
    TRY(blob_locate(index, number, &frames, error));
    for (size_t i = 0; i < frames.count; i++) {
        TRY(blob_find_pack(index, frames.frames[i].pack, &pack, error));
        if (!listing_has_pack(&survey->listing, &pack))
            return error_set(error, -ENOENT, "%s is missing", pack_key(pack.pack).text);
    }
    for (size_t i = 0; i < frames.count; i++)
        map_put(&survey->borrowed, frames.frames[i].pack, survey);

    while (at < survey->count && survey->entries[at].commit.id != catalog_commit(index)->id)
        at++;
    if (at == survey->count)
        return error_set(error, -EAGAIN, "the listings of the backup disagree; try again");
    search->changed |= !survey->keeps[at];
    survey->keeps[at] = true;
    return 0;
}

static int find_piece(void *context, const struct catalog_piece *piece, struct error *error)
{
    struct search *search = context;
    struct locator_query query = {search->files, search->head, piece->blob, borrow, search};

    if (search->pieces++ % PIECES_PER_REPORT == 0)
        TRY(report(search, error));
    if (marks_has(&search->survey->indexed, piece->blob) &&
        !marks_has(&search->disputed, piece->blob))
        return 0;
    int result = locator_try(search->locator, &query, error);
    if (result != -ENOENT)
        return result;
    search->has_lost = true;
    search->survey->stray_lost_blobs += marks_add(&search->lost, piece->blob);
    return 0;
}

int strays_find(struct survey *survey, struct publisher *publisher, bool drop_damaged,
                struct error *error)
{
    AUTO(search_free)
    struct search *search = &(struct search){.survey = survey,
                                             .head = publisher->head,
                                             .locator = locator_new(publisher->archive),
                                             .progress = publisher->progress};
    AUTO_MAP struct map runs = {0};

    map_free(&survey->borrowed);
    survey->stray_lost_blobs = 0;
    for (size_t i = 0; i < survey->count; i++) {
        if (!survey_keeps(survey, i))
            continue;
        search->at = i;
        TRY(report(search, error));
        TRY(marks_add_disputed(&search->disputed, publisher->head, &survey->entries[i].commit,
                               &runs, error));
    }
    if (search->disputed.pages.count == 0 && marks_within(&survey->live, &survey->indexed))
        return STRAYS_SETTLED;

    for (size_t i = 0; i + 1 < survey->count; i++) {
        AUTO(catalog_close) struct catalog *files = NULL;
        if (!survey_keeps(survey, i))
            continue;
        search->at = i;
        TRY(report(search, error));
        TRY(catalog_open(publisher->archive, &survey->entries[i].commit, &files, error));
        search->files = files;
        search->has_lost = false;
        TRY(catalog_pieces(files, 0, 0, find_piece, search, error));
        if (search->has_lost && drop_damaged) {
            survey->keeps[i] = false;
            search->changed = true;
        }
    }
    return search->changed ? STRAYS_KEEPS_CHANGED : STRAYS_SETTLED;
}
