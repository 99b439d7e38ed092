/* A copy of the pool's list of disks, to plan with. Nothing here does I/O. */
#ifndef TIERFS_UPKEEP_JOBS_DISK_LIST_H
#define TIERFS_UPKEEP_JOBS_DISK_LIST_H

#include "backend/pool/members.h"

/* The disks at one moment. A planner may change its copy as it plans. */
struct disk_list {
    struct disk_info *disks;
    size_t count;
    size_t usable; /* online and active */
};

struct disk_list disk_list_take(struct pool *pool);
void disk_list_free(struct disk_list *disk_list);
#define AUTO_DISK_LIST __attribute__((cleanup(disk_list_free)))

/* NULL for 0 and for a disk that has left. */
struct disk_info *disk_list_find(const struct disk_list *disk_list, uint32_t id);
/* Changes when a disk comes, goes or gets other traits. */
uint64_t disk_list_checksum(struct pool *pool);
/* The usable disk with the most room, if that is at least `bytes`, outside `taken`. Or NULL. */
struct disk_info *disk_list_roomiest(const struct disk_list *disk_list, const uint32_t *taken,
                                     size_t count, uint64_t bytes);

/* Takes new data. `disk` may be NULL. */
bool disk_usable(const struct disk_info *disk);

#endif
