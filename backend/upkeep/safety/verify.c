/* Reading the shards that their disks' labels do not vouch for; see backend/pool/history/vouch.h.
 */
#include <errno.h>

#include "backend/base/log.h"
#include "backend/upkeep/jobs/disk_list.h"
#include "backend/upkeep/jobs/throttle.h"
#include "backend/upkeep/jobs/walk.h"
#include "backend/upkeep/safety/safety.h"
#include "backend/upkeep/safety/verify.h"

/* What a crash leaves in doubt is usually less than this, and takes a few seconds to read. */
#define AT_ONCE_BYTES_MAX (256 * MIB)

static uint64_t unverified_bytes(const struct stripe_info *stripe)
{
    return stripe->unverified * stripe_shard_bytes(stripe);
}

static uint64_t pending_bytes(struct pool *pool)
{
    AUTO_DISK_LIST struct disk_list disk_list = disk_list_take(pool);
    bool any = false;
    for (size_t i = 0; i < disk_list.count; i++)
        any |= disk_list.disks[i].online && disk_list.disks[i].unverified_shards > 0;
    if (!any)
        return 0;
    uint64_t bytes = 0;
    AUTO(walk_end) struct walk *walk = walk_begin(pool);
    while (walk_next(walk))
        bytes += unverified_bytes(&walk->stripe);
    return bytes;
}

static int verify(struct job *job, bool heal)
{
    struct pool *pool = job->pool;
    uint64_t total_bytes = pending_bytes(pool);
    if (total_bytes == 0)
        return 0;
    job_plan(job, "verify", total_bytes);
    struct throttle throttle;
    throttle_init(&throttle, job);
    AUTO(walk_end) struct walk *walk = walk_begin(pool);
    while (walk_next(walk)) {
        if (!walk->stripe.unverified)
            continue;
        if (job_slice_over(job))
            return 0;
        TRY(job_check(job));
        struct scrub_result found;
        int result = pool_scrub_unverified(pool, walk->stripe.id, heal, &throttle.hook, &found);
        if (result != -ESTALE)
            TRY(result);
        job_advance(job, unverified_bytes(&walk->stripe));
        job_count(job, &(struct upkeep_tally){.checked_bytes = found.checked_bytes,
                                              .bad_blocks = found.bad_blocks,
                                              .healed_blocks = found.healed_blocks});
    }
    return 0;
}

int verify_task(struct job *job, struct error *error)
{
    (void)error;
    return verify(job, true);
}

void verify_listings(struct pool *pool)
{
    pool_check_presence(pool);
    AUTO_DISK_LIST struct disk_list disk_list = disk_list_take(pool);
    for (size_t i = 0; i < disk_list.count; i++) {
        const struct disk_info *disk = &disk_list.disks[i];
        struct error cause = {0};
        if (disk->online && !disk->listed &&
            pool_sweep(pool, disk->id, false, &(uint64_t){0}, &cause) < 0)
            log_warning("%s", cause.message);
    }
}

void verify_if_quick(struct scheduler *scheduler)
{
    uint64_t bytes = pending_bytes(scheduler->pool);
    if (bytes == 0 || bytes > AT_ONCE_BYTES_MAX)
        return;
    AUTO_JOB struct job job = {.scheduler = scheduler, .kind = JOB_COMMAND, .honours_delay = true};
    job_begin(&job);
    /* Reports repair nothing: a bad shard goes to repair. What is left stays unverified. */
    (void)verify(&job, false);
}
