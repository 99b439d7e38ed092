/* What the kernel says of the devices under a directory. It does no I/O on them. */
#ifndef TIERFS_POOL_DISK_DEVICE_H
#define TIERFS_POOL_DISK_DEVICE_H

#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

#define DEVICE_PHYSICAL_MAX 32

struct device_facts {
    dev_t filesystem; /* unlike st_dev, the same for all subvolumes of a btrfs */
    /* The whole devices at the bottom, under any partitions, LVM, LUKS and RAID. */
    dev_t physical[DEVICE_PHYSICAL_MAX];
    size_t physical_count;
    bool is_ssd; /* false if there is no telling */
    bool is_root;
    bool is_tierfs;
};

/* `path` is absolute and has no links. `device` is its st_dev, or 0 if that is not known. */
struct device_facts device_facts(const char *path, dev_t device);

/* Whether one failure would take both. */
bool device_shared(const struct device_facts *one, const struct device_facts *other);

#endif
