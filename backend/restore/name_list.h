/* The names in a directory, spelt as its filesystem has stored them. */
#ifndef TIERFS_RESTORE_NAME_LIST_H
#define TIERFS_RESTORE_NAME_LIST_H

#include "backend/base/memory.h"

/* Starts as {0}. */
struct name_list {
    char **names; /* sorted */
    size_t count;
};

/* Replaces what the listing holds. `directory` may have been opened with O_PATH. */
int name_list_read(struct name_list *listing, int directory);
bool name_list_has(const struct name_list *listing, const char *name);
/* Leaves it empty. */
void name_list_free(struct name_list *listing);

#endif
