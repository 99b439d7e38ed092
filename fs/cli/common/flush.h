/* Gets what the kernel has cached of a mount's writes to the mount's process. */
#ifndef TIERFS_CLI_COMMON_FLUSH_H
#define TIERFS_CLI_COMMON_FLUSH_H

#include "backend/base/error.h"

/* Covers files that are still open or mapped, in every process that this user may look into. */
int flush_mount(const char *mount_point, struct error *error);

#endif
