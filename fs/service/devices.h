/* Which of a pool's disks, and its backup, one failed device would take. It waits for no disk. */
#ifndef TIERFS_SERVICE_DEVICES_H
#define TIERFS_SERVICE_DEVICES_H

#include "backend/pool/members.h"

struct devices {
    struct disk_info *disks; /* those that are online and have not been failed, by id */
    size_t *groups;          /* for each, the index of the first that it shares a device with */
    size_t count;
    const struct disk_info *beside_backup; /* shares a device with the backup; or NULL */
};

struct devices devices_survey(struct pool *pool);
void devices_free(struct devices *devices);
#define AUTO_DEVICES __attribute__((cleanup(devices_free)))

/* How many of the disks with these ids are in a group. */
size_t devices_count_in_group(const struct devices *devices, size_t group, const uint32_t *ids,
                              size_t count);

#endif
