/* Removing a pool's folder from a disk. */
#ifndef TIERFS_POOL_DISK_WIPE_H
#define TIERFS_POOL_DISK_WIPE_H

#include "backend/pool/io/drive.h"

/* Waits. What was set aside stays. The label goes last, so a partial wipe can be told. */
int disk_wipe(struct drive *drive);

#endif
