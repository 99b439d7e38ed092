/*
 * The time that has provably passed in the life of a backup, whatever the date says (invariant 16).
 * It runs with the kernel's uptime, and stands still from the last reading of one boot to the first
 * of the next. So the difference of two readings is never more than the time between them.
 */
#ifndef TIERFS_ARCHIVE_STOPWATCH_H
#define TIERFS_ARCHIVE_STOPWATCH_H

#include "backend/base/bytes.h"
#include "backend/base/clock.h"

/* A date that has moved this far against the stopwatch has jumped, or the machine was off. */
#define STOPWATCH_SLACK_NS (5 * SECOND_NS)

/* A reading. All zero before the first. */
struct stopwatch {
    int64_t elapsed_ns;
    uint64_t boot; /* names the boot in which it was taken */
    int64_t uptime_ns;
};

/* The reading now, going on from an earlier one. */
struct stopwatch stopwatch_read(const struct stopwatch *last);

void stopwatch_encode(const struct stopwatch *reading, struct buffer *buffer);
struct stopwatch stopwatch_decode(struct cursor *cursor);

#endif
