/* Which blobs the kept generations need, worked out from their catalogs alone. */
#ifndef TIERFS_ARCHIVE_MARKS_H
#define TIERFS_ARCHIVE_MARKS_H

#include "backend/archive/blob.h"
#include "backend/base/map.h"
#include "backend/base/progress.h"

/* A set of numbers, at about a bit each. Starts as {0}. */
struct marks {
    struct map pages;
};

/* Returns whether it was absent. */
bool marks_add(struct marks *marks, uint64_t number);
bool marks_has(const struct marks *marks, uint64_t number);
bool marks_has_base(const struct marks *marks, const struct blob *blob);
/* Whether `all` has every number of `some`. */
bool marks_within(const struct marks *some, const struct marks *all);
void marks_free(struct marks *marks);
#define AUTO_MARKS __attribute__((cleanup(marks_free)))

/* Adds the blob of each piece that some generation shows. Each run is read once, however shared. */
int marks_add_generations(struct marks *marks, struct archive *archive,
                          const struct commit *commits, size_t count,
                          const struct progress *progress, struct error *error);
/* Adds the blobs of the catalog's files that are among `inodes`, or else of those that are not. */
int marks_add_files(struct marks *marks, struct catalog *catalog, const struct marks *inodes,
                    bool among, struct error *error);
/*
 * Adds each number by which a run of the commit means other bytes than `index` does, as happens
 * only between histories. It skips the runs whose ids are in `seen`, and adds those that it reads.
 */
int marks_add_disputed(struct marks *marks, struct catalog *index, const struct commit *commit,
                       struct map *seen, struct error *error);
/* 1 if a file of the catalog has a piece of one of these blobs, else 0. */
int marks_are_needed(struct marks *marks, struct catalog *catalog, struct error *error);
/* Adds the bases of its deltas, and theirs. */
int marks_add_bases(struct marks *marks, struct catalog *index, struct error *error);

#endif
