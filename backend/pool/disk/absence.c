#include "backend/pool/disk/absence.h"

#include "backend/base/clock.h"
#include "backend/base/log.h"

#define RETRY_DOUBLINGS_MAX 12
/* A disk that fails again within this long has never really recovered. */
#define PROBATION_NS HOUR_NS

void disk_note_absence(struct disk *disk, int64_t since_ns)
{
    if (disk->info.missing_since_ns)
        return;
    int64_t now_ns = clock_now_ns();
    disk->info.missing_since_ns = since_ns ? MIN(since_ns, now_ns) : now_ns;
    disk->went_ns = clock_monotonic_ns() - (now_ns - disk->info.missing_since_ns);
}

void disks_review_absences(struct disk_set *disks)
{
    ASSERT_LOCKED(disks->lock);
    int64_t steady_ns = clock_monotonic_ns();
    int64_t now_ns = clock_now_ns();
    for (size_t i = 0; i < disks->count; i++) {
        struct disk *disk = disks->all[i];
        int64_t since_ns = disk->info.missing_since_ns;
        int64_t by_steady_clock_ns = now_ns - (steady_ns - disk->went_ns);
        if (since_ns && disk_is_writable(disk) && steady_ns - disk->came_ns > PROBATION_NS)
            disk->info.missing_since_ns = 0;
        else if (since_ns && by_steady_clock_ns < since_ns - SECOND_NS)
            disk->info.missing_since_ns = by_steady_clock_ns;
        disk->dirty |= disk->info.missing_since_ns != since_ns;
    }
}

/* From here on the disk misses commits. Each relapse doubles the wait before it is tried again. */
static void stop_writing(struct disk_set *disks, struct disk *disk)
{
    int64_t now_ns = clock_monotonic_ns();
    disk->faults = now_ns - disk->retry_ns > PROBATION_NS ? 0 : disk->faults + 1;
    disk->retry_ns = now_ns + (SECOND_NS << MIN(disk->faults, RETRY_DOUBLINGS_MAX));
    disk_note_absence(disk, 0);
    disk->info.holds_metadata = false;
    disk->had_mirror = false;
    disks->workspaces_lost += disk->has_workspace;
    disk->has_workspace = false;
    disk->dirty = true;
}

bool disks_notice_failure(struct disk_set *disks, struct disk *disk)
{
    ASSERT_LOCKED(disks->lock);
    if (disk->drive && drive_failure(disk->drive)) {
        disk_set_trouble(disk, drive_failure(disk->drive));
        log_warning("the disk %s is offline: %s", disk->info.path, disk->info.trouble);
        drive_watch(disk->drive, NULL, NULL);
        drive_release(disk->failed_drive);
        disk->failed_drive = TAKE(disk->drive);
        disk->info.read_only = false;
    } else if (disk->drive && drive_is_read_only(disk->drive) && !disk->info.read_only) {
        log_warning("the disk %s has become read-only", disk->info.path);
        disk->info.read_only = true;
    } else {
        return false;
    }
    stop_writing(disks, disk);
    return true;
}
