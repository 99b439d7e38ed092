/*
 * Drops the disks that repair has drained; the pool refuses while one is still needed. A failing
 * disk stays listed, so that `status` goes on asking for its replacement.
 */
#include <errno.h>

#include "backend/base/log.h"
#include "backend/upkeep/jobs/disk_list.h"
#include "backend/upkeep/safety/facts.h"
#include "backend/upkeep/safety/safety.h"

int retire_task(struct job *job, struct error *error)
{
    AUTO_DISK_LIST struct disk_list disk_list = disk_list_take(job->pool);
    for (size_t i = 0; i < disk_list.count; i++) {
        const struct disk_info *disk = &disk_list.disks[i];
        if (disk->traits.role != DISK_DRAINING || facts_failing(job->volume, disk->id))
            continue;
        int result = pool_forget_disk(job->pool, disk->id, false, error);
        if (result == -EBUSY)
            continue;
        TRY(result);
        TRY(volume_commit(job->volume, error));
        log_info("disk %u (%s) is empty and has left the pool", disk->id, disk->path);
    }
    return 0;
}
