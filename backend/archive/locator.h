/*
 * Which index says where a generation's blob is (invariants 7 and 13). Safe from any thread.
 *
 * Repacking moves blobs and rewrites no old catalog, so the newest index is tried first. But it may
 * have forgotten the blob, or be of another history and mean other bytes by that number. So a row
 * counts only if it has the hash that the generation's own row has.
 */
#ifndef TIERFS_ARCHIVE_LOCATOR_H
#define TIERFS_ARCHIVE_LOCATOR_H

#include "backend/archive/blob.h"

struct locator;

/* Sends nothing. Free it before the archive. */
struct locator *locator_new(struct archive *archive);
void locator_free(struct locator *locator);
DEFINE_AUTO(locator_free)

struct locator_query {
    struct catalog *files; /* the generation that needs the blob */
    struct catalog *newest;
    uint64_t blob;
    /* Uses one index. A code that says damage moves on to the next. */
    int (*attempt)(void *context, struct catalog *index, uint64_t blob, struct error *error);
    void *context;
};

/*
 * Tries the newest index, then the generation's own, and then, if the newest lacks the blob, those
 * of the other generations. If none serves, it gives the first failure.
 */
int locator_try(struct locator *locator, const struct locator_query *query, struct error *error);

#endif
