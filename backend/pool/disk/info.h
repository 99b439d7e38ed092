/* A disk as the layers above see it. */
#ifndef TIERFS_POOL_DISK_INFO_H
#define TIERFS_POOL_DISK_INFO_H

#include <limits.h>
#include <stdint.h>

#include "backend/pool/disk/device.h"

#define POOL_DISKS_MAX 255
#define DISK_LOCATION_MAX 255

/* The numbers of both are stored. */
enum disk_role {
    DISK_ACTIVE,
    DISK_DRAINING, /* read, but given no new data */
    DISK_FAILED,   /* its shards count as lost, though while it is online they are a last resort */
};

enum disk_medium {
    DISK_HDD,
    DISK_SSD,
};

/* What a user or upkeep may set. */
struct disk_traits {
    enum disk_role role;
    enum disk_medium medium;
    uint64_t limit_bytes; /* the most the pool stores on it; 0 for no limit */
    char location[DISK_LOCATION_MAX + 1];
};

struct disk_info {
    uint32_t id; /* from 1; never reused */
    char path[PATH_MAX];
    struct disk_traits traits;
    bool online;
    bool read_only;    /* it is online, but its filesystem takes no writes */
    char trouble[256]; /* why it is not online */
    /*
     * 0 while it is online and writable. If it comes and goes, since it first went; so the time
     * stays stored until it has been back for an hour.
     */
    int64_t missing_since_ns;
    int64_t added_ns;
    uint64_t device;           /* st_dev while online */
    struct device_facts facts; /* likewise */
    bool exposed;              /* other users can read its files, whatever mode they are given */
    uint64_t capacity_bytes;   /* used plus free, as last seen */
    uint64_t used_bytes;       /* by shards */
    uint64_t free_bytes;       /* for new shards, without the space kept for upkeep */
    uint64_t read_errors;
    uint64_t write_errors;
    uint64_t checksum_errors;
    uint64_t read_bytes; /* these two since the disk last came online */
    uint64_t written_bytes;
    bool holds_metadata;
    bool needs_sweep; /* it may hold files that no stripe names */
    bool listed;      /* its files have been compared with the map since it came online */
    uint64_t unverified_shards;
};

#endif
