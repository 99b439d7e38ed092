/* Arrangements of disks, mount point and backup directory that cannot work. Paths are absolute. */
#ifndef TIERFS_SERVICE_PATHS_H
#define TIERFS_SERVICE_PATHS_H

#include "backend/pool/pool.h"

/* Refuses a mount point that is inside a disk, or that would hide a disk or the backup. */
int paths_check_mount_point(struct pool *pool, const char *mount_point, struct error *error);

/* Refuses a file:// backup that is inside a disk or inside the mount, which may be NULL. */
int paths_check_backup(struct pool *pool, const char *mount_point, const char *url,
                       struct error *error);

#endif
