/* Two small tasks: deleting the files that no stripe names, and dropping drained disks. */
#include <errno.h>

#include "backend/base/log.h"
#include "backend/upkeep/jobs/disk_list.h"
#include "backend/upkeep/safety/facts.h"
#include "backend/upkeep/tasks.h"

int sweep_task(struct job *job, struct error *error)
{
    (void)error;
    bool every_disk = job->kind == JOB_COMMAND && !job->patient;
    AUTO_DISK_LIST struct disk_list disk_list = disk_list_take(job->upkeep->pool);
    for (size_t i = 0; i < disk_list.count; i++) {
        const struct disk_info *disk = &disk_list.disks[i];
        if (!disk->online || disk->traits.role == DISK_FAILED || !(disk->needs_sweep || every_disk))
            continue;
        TRY(job_check(job));
        struct upkeep_tally tally = {0};
        struct error cause = {0};
        /* One disk's trouble is no reason to leave the others, or the rest of upkeep. */
        if (pool_sweep(job->upkeep->pool, disk->id, true, &tally.swept_files, &cause) < 0)
            log_warning("%s", cause.message);
        job_count(job, &tally);
    }
    return 0;
}

int retire_task(struct job *job, struct error *error)
{
    struct upkeep *upkeep = job->upkeep;
    AUTO_DISK_LIST struct disk_list disk_list = disk_list_take(upkeep->pool);
    for (size_t i = 0; i < disk_list.count; i++) {
        const struct disk_info *disk = &disk_list.disks[i];
        if (disk->traits.role != DISK_DRAINING || facts_failing(upkeep, disk->id))
            continue;
        int result = pool_forget_disk(upkeep->pool, disk->id, false, error);
        if (result == -EBUSY)
            continue;
        TRY(result);
        TRY(volume_commit(upkeep->volume, error));
        log_info("disk %u (%s) is empty and has left the pool", disk->id, disk->path);
    }
    return 0;
}
