/* What the kernel says of the device under a directory. It does no I/O on that device. */
#ifndef TIERFS_POOL_DEVICE_H
#define TIERFS_POOL_DEVICE_H

#include <sys/types.h>

#include "backend/pool/members.h"

struct device_facts {
    enum disk_medium medium; /* a spinning disk, if there is no telling */
    uint64_t spindle;        /* the same for partitions of one disk */
    bool is_tierfs;
};

struct device_facts device_facts(dev_t device);

#endif
