/* Reading several runs as one, and writing a new one. */
#ifndef TIERFS_ARCHIVE_MERGE_H
#define TIERFS_ARCHIVE_MERGE_H

#include "backend/archive/run.h"

/* One run's row for a key. */
struct merge_version {
    size_t run; /* an index into the runs */
    struct row row;
};

/*
 * Calls `visit` for each key from that of `from` on, while it shares the first `prefix_length`
 * bytes, with its versions, the last run's first. A result other than 0 ends it and is returned.
 */
typedef int merge_visitor(void *context, const struct merge_version *versions, size_t count,
                          struct error *error);
int merge_walk(struct run *const *runs, size_t run_count, const struct row *from,
               size_t prefix_length, merge_visitor *visit, void *context, struct error *error);

/* Makes a local run from rows that ascend. */
struct run_writer;
int run_writer_new(struct archive *archive, struct run_writer **writer, struct error *error);
int run_writer_add(struct run_writer *writer, const struct row *row, struct error *error);
int run_writer_finish(struct run_writer *writer, struct run **run, struct error *error);
void run_writer_free(struct run_writer *writer);
DEFINE_AUTO(run_writer_free)

/*
 * Uploads `changes` as the commit's newest run, or else its merge with the last few, and updates
 * the commit's list. Each row is uploaded again about once for every eightfold growth of what
 * follows it, so the amortised cost of a change is logarithmic and the list stays short.
 */
int merge_publish(struct archive *archive, struct commit *commit, struct run *changes,
                  struct error *error);
/* The index of the first of the commit's runs that `rows` more rows are merged with. */
size_t merge_plan(const struct commit *commit, uint64_t rows);

#endif
