/* The dates of generations, where the clock that gave them was wrong (invariant 16). No I/O. */
#ifndef TIERFS_ARCHIVE_DATES_H
#define TIERFS_ARCHIVE_DATES_H

#include "backend/archive/commit.h"

/* For `now_ns`, if the reader's own clock is not to be believed. */
#define DATES_NOW_UNKNOWN INT64_MAX

/*
 * Gives the readable entries times that ascend, keep pace with the stopwatch and are not after
 * `now_ns`. Sets `redated` in each that had to be moved by more than seconds.
 */
void dates_correct(struct commit_entry *entries, size_t count, int64_t now_ns);

#endif
