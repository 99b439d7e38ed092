/*
 * Changes to a file's extents, with the byte counts of the file, the volume and the segments. To
 * put, append, punch or shorten, the file's write buffer must be empty.
 */
#ifndef TIERFS_VOLUME_EXTENTS_H
#define TIERFS_VOLUME_EXTENTS_H

#include "backend/volume/node.h"

/* Up to STEP_ROWS extents, clipped to a range. They describe it completely as far as `end`. */
struct extents_step {
    struct extent extents[STEP_ROWS];
    int count;
    uint64_t end;
};

int extents_find(struct volume *volume, uint64_t inode, uint64_t start, uint64_t end,
                 struct extents_step *step);

/* Puts `extent` in place of whatever the file had there. Its bytes must already count as live. */
int extents_put(struct volume *volume, struct node *node, const struct extent *extent);
/* Appends reserved bytes to a stream, and puts them in the file. Ends the reservation. */
int extents_append(struct volume *volume, struct node *node, enum pool_stream stream,
                   uint64_t offset, const struct pool_chunk *chunk);
/* Makes a hole. */
int extents_punch(struct volume *volume, struct node *node, uint64_t start, uint64_t end);
/*
 * One step of shortening a file, from its end, so that a huge one does not hold the lock for long.
 * Call it again while the node is longer than `size`.
 */
int extents_shorten(struct volume *volume, struct node *node, uint64_t size);

/* The parts of `old` that its file still has at that address. It appends them, as APPEND does. */
int extents_remains(struct volume *volume, const struct extent *old, struct extent **parts,
                    size_t *count);
/* Points those parts at a copy of `old`. It counts the bytes as live, and no view sees a change. */
int extents_repoint(struct volume *volume, const struct extent *old, struct pool_address copy);

/* Unlocks. Appends a segment's extents by position, as APPEND does. */
int extents_of_segment(struct volume *volume, uint64_t segment, struct extent **extents,
                       size_t *count);

/*
 * No lock. Clips extents, sorted by address, so that each byte is in only one, and drops those left
 * empty. Returns how many remain.
 */
size_t extents_distinct(struct extent *extents, size_t count);

#endif
