#include "backend/upkeep/jobs/scheduler.h"

#include "backend/base/clock.h"
#include "backend/upkeep/jobs/disk_list.h"

void scheduler_init(struct scheduler *scheduler, struct volume *volume)
{
    struct pool *pool = volume_pool(volume);
    *scheduler =
        (struct scheduler){.volume = volume, .pool = pool, .settings = pool_settings(pool)};
    mutex_init(&scheduler->rewriting, RANK_UPKEEP_REWRITE);
    mutex_init(&scheduler->lock, RANK_UPKEEP);
    condition_init(&scheduler->changed);
    scheduler_wake(scheduler);
}

void scheduler_stop(struct scheduler *scheduler)
{
    LOCKED(&scheduler->lock);
    scheduler->stopping = true;
    condition_broadcast(&scheduler->changed);
}

void scheduler_destroy(struct scheduler *scheduler)
{
    REQUIRE(!scheduler->jobs && !scheduler->turn_taken);
    condition_destroy(&scheduler->changed);
    mutex_destroy(&scheduler->lock);
    mutex_destroy(&scheduler->rewriting);
}

static void raise_version(struct scheduler *scheduler, uint64_t disks_checksum)
{
    ASSERT_LOCKED(&scheduler->lock);
    scheduler->disks_checksum = disks_checksum;
    scheduler->config_version++;
    condition_broadcast(&scheduler->changed);
}

void scheduler_wake(struct scheduler *scheduler)
{
    uint64_t checksum = disk_list_checksum(scheduler->pool);
    LOCKED(&scheduler->lock);
    raise_version(scheduler, checksum);
}

void scheduler_notice_disks(struct scheduler *scheduler)
{
    uint64_t checksum = disk_list_checksum(scheduler->pool);
    LOCKED(&scheduler->lock);
    if (checksum != scheduler->disks_checksum)
        raise_version(scheduler, checksum);
}

void scheduler_probe_disks(struct scheduler *scheduler, const char *extra_path)
{
    pool_probe(scheduler->pool, extra_path, true);
    scheduler_notice_disks(scheduler);
}

static void count(struct scheduler *scheduler, size_t *counter, bool up)
{
    LOCKED(&scheduler->lock);
    REQUIRE(up || *counter > 0);
    *counter += up ? 1 : -1;
    condition_broadcast(&scheduler->changed);
}

void scheduler_hold(struct scheduler *scheduler, bool held)
{
    count(scheduler, &scheduler->turn_wanted, held);
}

void scheduler_hurry(struct scheduler *scheduler, bool hurried)
{
    count(scheduler, &scheduler->reclaiming, hurried);
}

int64_t scheduler_last_active_ns(struct scheduler *scheduler)
{
    uint64_t activity = volume_activity(scheduler->volume);
    LOCKED(&scheduler->lock);
    if (activity > scheduler->activity) {
        scheduler->activity = activity;
        scheduler->active_ns = clock_monotonic_ns();
    }
    return scheduler->active_ns;
}
