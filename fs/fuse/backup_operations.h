/* The kernel's requests to a mounted backup. Their context is a struct backup_session. */
#ifndef TIERFS_FUSE_BACKUP_OPERATIONS_H
#define TIERFS_FUSE_BACKUP_OPERATIONS_H

#include "fs/fuse/libfuse.h"

extern const struct fuse_lowlevel_ops backup_operations;

#endif
