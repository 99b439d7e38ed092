/*
 * The ranges of a disk on which a read outlasted `disk.timeout`.
 *
 * A desktop drive may retry a bad sector for minutes, and answers nothing else meanwhile, so such a
 * read takes the whole disk offline. Once it is back, reading there again would do the same, for
 * ever. So such reads fail at once instead, and are healed as any bad block is.
 *
 * The range may be innocent, as when the bus was reset, and may hold the only copy. So its single
 * blocks can still be read, which is the last thing that a reader tries, until one has hung twice.
 */
#ifndef TIERFS_POOL_IO_SLOW_H
#define TIERFS_POOL_IO_SLOW_H

#include "backend/pool/io/request.h"

#define SLOW_RANGES_MAX 64

/* Starts as {0}, and is under its drive's lock. When it is full, the oldest range is forgotten. */
struct slow_ranges {
    size_t count;
    struct slow_range {
        uint64_t file;
        uint64_t start;
        uint64_t end;
        unsigned hangs;
    } ranges[SLOW_RANGES_MAX];
};

void slow_note_hang(struct slow_ranges *slow, const struct drive_request *read);
bool slow_refuses(const struct slow_ranges *slow, const struct drive_request *read);
/* A drive gives a sector that is written a spare one. */
void slow_note_write(struct slow_ranges *slow, const struct drive_request *write);

#endif
