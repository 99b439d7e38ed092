/* Deletes the shard files that no stripe names, as a crash or a disk's absence leaves them. */
#include "backend/base/log.h"
#include "backend/upkeep/jobs/disk_list.h"
#include "backend/upkeep/safety/safety.h"

int sweep_task(struct job *job, struct error *error)
{
    (void)error;
    bool every_disk = job->kind == JOB_COMMAND && !job->honours_delay;
    AUTO_DISK_LIST struct disk_list disk_list = disk_list_take(job->pool);
    for (size_t i = 0; i < disk_list.count; i++) {
        const struct disk_info *disk = &disk_list.disks[i];
        if (!disk->online || disk->traits.role == DISK_FAILED || !(disk->needs_sweep || every_disk))
            continue;
        TRY(job_check(job));
        struct upkeep_tally tally = {0};
        struct error cause = {0};
        /* One disk's trouble is no reason to leave the others, or the rest of upkeep. */
        if (pool_sweep(job->pool, disk->id, true, &tally.swept_files, &cause) < 0)
            log_warning("%s", cause.message);
        job_count(job, &tally);
    }
    return 0;
}
