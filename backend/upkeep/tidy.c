/* Two small tasks: deleting the files that no stripe names, and dropping drained disks. */
#include <errno.h>

#include "backend/base/log.h"
#include "backend/upkeep/facts.h"
#include "backend/upkeep/survey.h"
#include "backend/upkeep/tasks.h"

int sweep_task(struct chore *chore, struct error *error)
{
    (void)error;
    bool every_disk = chore->kind == CHORE_COMMAND && !chore->patient;
    AUTO_ROSTER struct roster roster = roster_take(chore->upkeep->pool);
    for (size_t i = 0; i < roster.count; i++) {
        const struct disk_info *disk = &roster.disks[i];
        if (!disk->online || disk->traits.role == DISK_FAILED || !(disk->needs_sweep || every_disk))
            continue;
        TRY(chore_check(chore));
        struct upkeep_tally tally = {0};
        struct error cause = {0};
        /* One disk's trouble is no reason to leave the others, or the rest of upkeep. */
        if (pool_sweep(chore->upkeep->pool, disk->id, true, &tally.swept_files, &cause) < 0)
            log_warning("%s", cause.message);
        chore_count(chore, &tally);
    }
    return 0;
}

int retire_task(struct chore *chore, struct error *error)
{
    struct upkeep *upkeep = chore->upkeep;
    AUTO_ROSTER struct roster roster = roster_take(upkeep->pool);
    for (size_t i = 0; i < roster.count; i++) {
        const struct disk_info *disk = &roster.disks[i];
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
