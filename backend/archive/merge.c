#include "backend/archive/merge.h"

#include <errno.h>
#include <string.h>

#include "backend/archive/envelope.h"
#include "backend/base/random.h"

#define FAN_IN 8

struct merge {
    struct run_cursor *cursors;
    size_t cursor_count;
    size_t *heap; /* of the cursors that have a row: the least key first, then the last run */
    size_t heap_count;
    struct merge_version *versions;
};

static void merge_free(struct merge *merge)
{
    for (size_t i = 0; i < merge->cursor_count; i++)
        run_cursor_release(&merge->cursors[i]);
    free(merge->cursors);
    free(merge->heap);
    free(merge->versions);
}
DEFINE_AUTO(merge_free)

static bool comes_before(const struct merge *merge, size_t a, size_t b)
{
    int order = row_compare(&merge->cursors[a].row, &merge->cursors[b].row);
    return order ? order < 0 : a > b;
}

static void heap_offer(struct merge *merge, size_t run, const struct row *from, size_t prefix)
{
    const struct row *row = &merge->cursors[run].row;
    if (!row->key || row->key_length < prefix || memcmp(row->key, from->key, prefix) != 0)
        return;

    size_t at = merge->heap_count++;
    for (; at > 0 && comes_before(merge, run, merge->heap[(at - 1) / 2]); at = (at - 1) / 2)
        merge->heap[at] = merge->heap[(at - 1) / 2];
    merge->heap[at] = run;
}

static struct merge_version heap_take(struct merge *merge)
{
    size_t *heap = merge->heap;
    struct merge_version least = {heap[0], merge->cursors[heap[0]].row};
    size_t last = heap[--merge->heap_count];
    size_t at = 0;

    for (size_t child; (child = 2 * at + 1) < merge->heap_count; at = child) {
        if (child + 1 < merge->heap_count && comes_before(merge, heap[child + 1], heap[child]))
            child++;
        if (!comes_before(merge, heap[child], last))
            break;
        heap[at] = heap[child];
    }
    heap[at] = last;
    return least;
}

int merge_walk(struct run *const *runs, size_t run_count, const struct row *from,
               size_t prefix_length, merge_visitor *visit, void *context, struct error *error)
{
    AUTO(merge_free)
    struct merge *merge = &(struct merge){NEW_ARRAY(struct run_cursor, run_count), run_count,
                                          NEW_ARRAY(size_t, run_count), 0,
                                          NEW_ARRAY(struct merge_version, run_count)};
    struct merge_version *versions = merge->versions;

    for (size_t i = 0; i < run_count; i++) {
        TRY(run_seek(&merge->cursors[i], runs[i], from, error));
        heap_offer(merge, i, from, prefix_length);
    }
    while (merge->heap_count > 0) {
        size_t count = 0;
        do
            versions[count++] = heap_take(merge);
        while (merge->heap_count > 0 &&
               row_compare(&merge->cursors[merge->heap[0]].row, &versions[0].row) == 0);

        int result = visit(context, versions, count, error);
        if (result != 0)
            return result;
        for (size_t i = 0; i < count; i++) {
            TRY(run_next(&merge->cursors[versions[i].run], error));
            heap_offer(merge, versions[i].run, from, prefix_length);
        }
    }
    return 0;
}

struct run_writer {
    struct archive *archive;
    struct run *run;
    struct block_builder block;
    struct buffer part;
    uint64_t rows;
    bool drops_deleted;
};

int run_writer_new(struct archive *archive, struct run_writer **writer, struct error *error)
{
    struct run *run;
    TRY(run_create(archive, random_u64(), &run, error));
    *writer = NEW(struct run_writer);
    **writer = (struct run_writer){.archive = archive, .run = run};
    return 0;
}

void run_writer_free(struct run_writer *writer)
{
    if (writer->run)
        run_close(writer->run);
    block_builder_free(&writer->block);
    buffer_free(&writer->part);
    free(writer);
}

static int end_block(struct run_writer *writer, struct error *error)
{
    const struct commit_run *run = run_description(writer->run);
    struct object_cipher object_cipher =
        object_cipher_for(writer->archive, RUN_MAGIC, run_key(run->id, run->parts));
    AUTO_BUFFER struct buffer body = {0};

    if (block_finish(&writer->block, &body) < 0)
        return error_set(error, -EIO, "the catalog did not survive compression: check the memory");
    /* No hash covers the rows, so a bit that flipped on the way into the envelope would pass for
     * good.
     */
    size_t offset = MAX(writer->part.length, ENVELOPE_HEADER_BYTES);
    envelope_put(&object_cipher, &writer->part, body.data, body.length);
    if (!envelope_holds(&object_cipher, &writer->part, offset, &body))
        return error_set(error, -EIO, "the catalog did not survive encryption: check the memory");
    return 0;
}

static int end_part(struct run_writer *writer, struct error *error)
{
    TRY(run_append(writer->run, &writer->part, error));
    writer->part.length = 0;
    return 0;
}

int run_writer_add(struct run_writer *writer, const struct row *row, struct error *error)
{
    writer->rows++;
    if (block_add(&writer->block, row))
        TRY(end_block(writer, error));
    return writer->part.length >= RUN_PART_BYTES ? end_part(writer, error) : 0;
}

int run_writer_finish(struct run_writer *writer, struct run **run, struct error *error)
{
    if (writer->block.count > 0)
        TRY(end_block(writer, error));
    if (writer->part.length > 0)
        TRY(end_part(writer, error));
    TRY(run_keep(writer->run, writer->rows, error));
    *run = TAKE(writer->run);
    return 0;
}

size_t merge_plan(const struct commit *commit, uint64_t rows)
{
    size_t count = commit->run_count;
    size_t first = count;
    uint64_t following = rows;

    for (size_t i = count; i-- > 0; following += commit->runs[i].rows) {
        bool outgrown = following >= (FAN_IN - 1) * commit->runs[i].rows;
        /* A restore reads every run, so increments may not dwarf the full catalog for long. */
        bool full_is_due = i == 0 && count >= FAN_IN && following >= 2 * commit->runs[0].rows;
        if (outgrown || full_is_due)
            first = i;
    }
    return first < COMMIT_RUNS_MAX ? first : COMMIT_RUNS_MAX - FAN_IN;
}

static int copy_newest(void *context, const struct merge_version *versions, size_t count,
                       struct error *error)
{
    struct run_writer *writer = context;
    (void)count;
    if (writer->drops_deleted && !versions[0].row.value)
        return 0;
    return run_writer_add(writer, &versions[0].row, error);
}

static int merge_newest(struct archive *archive, const struct commit *commit, size_t first,
                        struct run *changes, struct run **merged, struct error *error)
{
    AUTO(run_writer_free) struct run_writer *writer = NULL;
    struct run *runs[COMMIT_RUNS_MAX + 1] = {0};
    size_t count = commit->run_count - first;
    int result = 0;

    TRY(run_writer_new(archive, &writer, error));
    writer->drops_deleted = first == 0;
    for (size_t i = 0; i < count && result == 0; i++)
        result = run_open(archive, &commit->runs[first + i], NULL, &runs[i], error);
    runs[count] = changes;
    if (result == 0)
        result = merge_walk(runs, count + 1, &(struct row){.key = (const uint8_t *)""}, 0,
                            copy_newest, writer, error);
    for (size_t i = 0; i < count && runs[i]; i++)
        run_close(runs[i]);
    return result < 0 ? result : run_writer_finish(writer, merged, error);
}

int merge_publish(struct archive *archive, struct commit *commit, struct run *changes,
                  struct error *error)
{
    AUTO(run_close) struct run *merged = NULL;
    size_t first = merge_plan(commit, run_description(changes)->rows);

    if (first < commit->run_count) {
        run_discard(changes);
        TRY(merge_newest(archive, commit, first, changes, &merged, error));
    }
    struct run *run = merged ? merged : changes;
    int result = run_upload(run, error);
    if (result < 0) {
        run_discard(run);
        return result;
    }
    commit->runs[first] = *run_description(run);
    commit->run_count = first + 1;
    return 0;
}
