/* Reading the names in a folder. It blocks, so it is only for a drive's calls. */
#ifndef TIERFS_POOL_DISK_LISTING_H
#define TIERFS_POOL_DISK_LISTING_H

#include <dirent.h>

#include "backend/base/memory.h"

DEFINE_AUTO(closedir)

/* Follows no link. NULL on any failure. The caller closes it. */
DIR *listing_open(int directory, const char *name);
/* Skips "." and "..". NULL at the end. */
const char *listing_next(DIR *listing);

#endif
