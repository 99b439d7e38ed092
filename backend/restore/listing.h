/* The names in a directory, spelt as its filesystem has stored them. */
#ifndef TIERFS_RESTORE_LISTING_H
#define TIERFS_RESTORE_LISTING_H

#include "backend/base/memory.h"

/* Starts as {0}. */
struct listing {
    char **names; /* sorted */
    size_t count;
};

/* Replaces what the listing holds. `directory` may have been opened with O_PATH. */
int listing_read(struct listing *listing, int directory);
bool listing_has(const struct listing *listing, const char *name);
/* Leaves it empty. */
void listing_free(struct listing *listing);

#endif
