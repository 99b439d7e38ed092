/* Paths as people give them. */
#ifndef TIERFS_BASE_PATH_H
#define TIERFS_BASE_PATH_H

#include "backend/base/memory.h"

/* From the root, with symbolic links followed as far as the path exists. The caller frees it. */
NEVER_NULL char *path_absolute(const char *path);

/* Whether `path` is `directory` or lies under it. Both are from path_absolute(). */
bool path_within(const char *path, const char *directory);

#endif
