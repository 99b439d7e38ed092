/* Delta bases: blobs of the backup whose bytes the pool still has. Nothing is downloaded. */
#ifndef TIERFS_TIERD_BASES_H
#define TIERFS_TIERD_BASES_H

#include "backend/archive/blob.h"
#include "tierd/source.h"

/* Remembers the last few, since neighbouring blobs share bases. Starts as {archive, source}. */
struct bases {
    struct archive *archive;
    struct source *source;
    struct base {
        struct catalog_piece home;
        struct buffer bytes; /* empty if they are not to be had */
    } recent[2 * BLOB_BASES_MAX];
    size_t loads;
};

void bases_free(struct bases *bases);

/*
 * Looks for the blob at `home`, in the earlier view, this one and the present, and checks what it
 * finds by hash. Returns 1 with bytes that last until the next call, or 0.
 */
int bases_load(struct bases *bases, const struct blob *blob, const struct catalog_piece *home,
               const uint8_t **bytes, struct error *error);

/* The head's pieces of a file that overlap a range, or the first few of them. */
struct nearby {
    uint64_t end;
    size_t count;
    struct catalog_piece pieces[32];
};

int bases_nearby(struct catalog *head, uint64_t inode, int64_t start, int64_t end,
                 struct nearby *nearby, struct error *error);

#endif
