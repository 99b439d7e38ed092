#include "backend/archive/marks.h"

#include <errno.h>

#include "backend/archive/merge.h"
#include "backend/archive/rows.h"

#define PAGE_BITS 32768

bool marks_add(struct marks *marks, uint64_t number)
{
    uint8_t *page = map_get(&marks->pages, number / PAGE_BITS);
    if (!page) {
        page = memory_zeroed(PAGE_BITS / 8, 1);
        map_put(&marks->pages, number / PAGE_BITS, page);
    }
    uint8_t *byte = &page[number % PAGE_BITS / 8];
    bool absent = !(*byte >> number % 8 & 1);
    *byte |= 1 << number % 8;
    return absent;
}

bool marks_has(const struct marks *marks, uint64_t number)
{
    const uint8_t *page = map_get(&marks->pages, number / PAGE_BITS);
    return page && page[number % PAGE_BITS / 8] >> number % 8 & 1;
}

bool marks_has_base(const struct marks *marks, const struct blob *blob)
{
    for (size_t i = 0; i < blob->base_count; i++)
        if (marks_has(marks, blob->bases[i]))
            return true;
    return false;
}

bool marks_within(const struct marks *some, const struct marks *all)
{
    MAP_EACH (slot, &some->pages) {
        const uint8_t *page = slot->value;
        const uint8_t *other = map_get(&all->pages, slot->key);
        for (size_t i = 0; i < PAGE_BITS / 8; i++)
            if (page[i] & ~(other ? other[i] : 0))
                return false;
    }
    return true;
}

void marks_free(struct marks *marks)
{
    MAP_EACH (slot, &marks->pages)
        free(slot->value);
    map_free(&marks->pages);
}

struct marking {
    struct marks *marks;
    const struct progress *progress;
    const struct commit *commits;
    size_t commit_count;
    struct run **runs; /* each once */
    size_t run_count;
    size_t (*places)[COMMIT_RUNS_MAX]; /* of each commit's runs in `runs` */
    const struct row **versions;       /* of the key at hand, by run */
    uint64_t keys;
    uint64_t next_inode; /* pieces come by inode, which tells how far the walk is */
};

static void marking_free(struct marking *marking)
{
    for (size_t i = 0; i < marking->run_count; i++)
        run_close(marking->runs[i]);
    free(marking->runs);
    free(marking->places);
    free(marking->versions);
}
DEFINE_AUTO(marking_free)

static int open_runs(struct marking *marking, struct archive *archive, struct error *error)
{
    for (size_t i = 0; i < marking->commit_count; i++) {
        for (size_t j = 0; j < marking->commits[i].run_count; j++) {
            const struct commit_run *wanted = &marking->commits[i].runs[j];
            size_t at = marking->run_count;
            while (at > 0 && run_description(marking->runs[at - 1])->id != wanted->id)
                at--;
            if (at == 0) {
                struct run *run;
                TRY(run_open(archive, wanted, marking->progress, &run, error));
                APPEND(marking->runs, marking->run_count, run);
                at = marking->run_count;
            }
            marking->places[i][j] = at - 1;
        }
    }
    return 0;
}

static int mark_row(struct marks *marks, const struct row *row, struct error *error)
{
    struct catalog_piece piece;

    if (!row || !row->value)
        return 0;
    TRY(row_decode_piece(row, &piece, error));
    marks_add(marks, piece.blob);
    return 0;
}

static int mark_key(void *context, const struct merge_version *versions, size_t count,
                    struct error *error)
{
    struct marking *marking = context;
    size_t same = 1;

    if (marking->keys++ % 4096 == 0 &&
        progress_report(marking->progress, PROGRESS_COUNTING("marking files"),
                        row_number(&versions[0].row), marking->next_inode) < 0)
        return error_set(error, -ECANCELED, "interrupted");
    while (same < count && row_same_value(&versions[0].row, &versions[same].row))
        same++;
    if (same == count)
        return mark_row(marking->marks, &versions[0].row, error);

    for (size_t i = 0; i < count; i++)
        marking->versions[versions[i].run] = &versions[i].row;
    for (size_t i = 0; i < marking->commit_count; i++) {
        const struct row *shown = NULL;
        for (size_t j = marking->commits[i].run_count; j-- > 0 && !shown;)
            shown = marking->versions[marking->places[i][j]];
        TRY(mark_row(marking->marks, shown, error));
    }
    for (size_t i = 0; i < count; i++)
        marking->versions[versions[i].run] = NULL;
    return 0;
}

int marks_add_generations(struct marks *marks, struct archive *archive,
                          const struct commit *commits, size_t count,
                          const struct progress *progress, struct error *error)
{
    AUTO(marking_free)
    struct marking *marking = &(struct marking){
        .marks = marks, .progress = progress, .commits = commits, .commit_count = count};
    struct row_key key = row_key(ROWS_PIECE, 0);
    struct row from = row_of(&key, NULL);

    for (size_t i = 0; i < count; i++)
        marking->next_inode = MAX(marking->next_inode, commits[i].next_inode);
    marking->places = memory_zeroed(count, sizeof *marking->places);
    TRY(open_runs(marking, archive, error));
    marking->versions = NEW_ARRAY(const struct row *, marking->run_count);
    return merge_walk(marking->runs, marking->run_count, &from, 1, mark_key, marking, error);
}

struct selection {
    struct marks *marks;
    struct catalog *catalog;
    const struct marks *inodes;
    bool among;
};

static int mark_if_selected(void *context, const struct catalog_piece *piece, struct error *error)
{
    struct selection *selection = context;

    (void)error;
    if (marks_has(selection->inodes, piece->inode) == selection->among)
        marks_add(selection->marks, piece->blob);
    return 0;
}

int marks_add_files(struct marks *marks, struct catalog *catalog, const struct marks *inodes,
                    bool among, struct error *error)
{
    struct selection selection = {marks, catalog, inodes, among};
    return catalog_pieces(catalog, 0, 0, mark_if_selected, &selection, error);
}

static int is_marked(void *marks, const struct catalog_piece *piece, struct error *error)
{
    (void)error;
    return marks_has(marks, piece->blob);
}

int marks_are_needed(struct marks *marks, struct catalog *catalog, struct error *error)
{
    return catalog_pieces(catalog, 0, 0, is_marked, marks, error);
}

static int mark_if_disputed(void *context, const struct merge_version *versions, size_t count,
                            struct error *error)
{
    struct selection *selection = context;
    struct blob theirs;
    struct blob ours;

    (void)count;
    if (!versions[0].row.value)
        return 0;
    TRY(row_decode_blob(&versions[0].row, &theirs, error));
    int result = blob_find(selection->catalog, theirs.number, &ours, error);
    if (result == 0 && !blob_is_same(&ours, &theirs))
        marks_add(selection->marks, theirs.number);
    return result == -ENOENT ? 0 : result;
}

int marks_add_disputed(struct marks *marks, struct catalog *index, const struct commit *commit,
                       struct map *seen, struct error *error)
{
    const struct commit *own = catalog_commit(index);
    struct row_key key = row_key(ROWS_BLOB, 0);
    struct row from = row_of(&key, NULL);

    for (size_t i = 0; i < own->run_count; i++)
        map_put(seen, own->runs[i].id, seen);
    for (size_t i = 0; i < commit->run_count; i++) {
        AUTO(run_close) struct run *run = NULL;
        if (map_get(seen, commit->runs[i].id))
            continue;
        TRY(run_open(catalog_archive(index), &commit->runs[i], NULL, &run, error));
        TRY(merge_walk(&run, 1, &from, 1, mark_if_disputed,
                       &(struct selection){.marks = marks, .catalog = index}, error));
        map_put(seen, commit->runs[i].id, seen);
    }
    return 0;
}

static int mark_bases(void *context, const struct blob *blob, struct error *error)
{
    struct selection *selection = context;

    for (size_t i = 0; i < blob->base_count && marks_has(selection->marks, blob->number); i++) {
        struct blob base;
        if (!marks_add(selection->marks, blob->bases[i]))
            continue;
        TRY(blob_find(selection->catalog, blob->bases[i], &base, error));
        if (base.chain >= blob->chain)
            return error_set(error, -EBADMSG, "the catalog has a malformed delta chain");
        TRY(mark_bases(selection, &base, error));
    }
    return 0;
}

int marks_add_bases(struct marks *marks, struct catalog *index, struct error *error)
{
    return blob_each(index, mark_bases, &(struct selection){.marks = marks, .catalog = index},
                     error);
}
