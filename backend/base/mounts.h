/* Finding mounts without asking them anything, so that dead and hung ones are found too. */
#ifndef TIERFS_BASE_MOUNTS_H
#define TIERFS_BASE_MOUNTS_H

#include <limits.h>
#include <sys/types.h>

#include "backend/base/memory.h"

struct mount_entry {
    char point[PATH_MAX];
    char other_point[PATH_MAX]; /* where else the same filesystem is mounted, or "" */
    dev_t device;
    uid_t owner;
    bool shared;   /* it has allow_other */
    bool at_point; /* the path asked about is the mount point itself */
};

/* The tierfs mount that `path` is on. -ENODEV if it is on another kind of filesystem. */
int mounts_find(const char *path, struct mount_entry *mount);

struct mount_filesystem {
    dev_t device;
    char source[PATH_MAX];
    bool is_root; /* it is mounted on / too */
    bool is_tierfs;
};

/*
 * The filesystem, of any kind, whose number is `device`. If none has it, as for a btrfs subvolume,
 * the one that is mounted nearest above `path`, which is absolute and has no links.
 */
int mounts_find_filesystem(const char *path, dev_t device, struct mount_filesystem *filesystem);

#endif
