/*
 * Media by class: both copies of hot data on SSD, and one of the rest, as far as there is room.
 *
 * First, data that is not hot gives up a second copy on SSD. Then hot data moves in, evicting the
 * rest if it must. Only if no hot data is left waiting does the rest get a copy there. No move puts
 * a pair into a closer failure domain.
 */
#include <errno.h>

#include "backend/upkeep/classes/media.h"
#include "backend/upkeep/jobs/disk_list.h"
#include "backend/upkeep/jobs/move.h"

/* Data that is not hot moves to SSD only while this share is free, or it would soon move back. */
#define SSD_SHARE_KEPT 0.1

struct shifter {
    struct job *job;
    struct disk_list disk_list;
    struct stripe_info stripe;
    struct contents contents;
    uint64_t hot_bytes_waiting;
    uint64_t moves;
};

static size_t usable_ssds(const struct disk_list *disk_list)
{
    size_t count = 0;
    for (size_t i = 0; i < disk_list->count; i++)
        count += disk_usable(&disk_list->disks[i]) && disk_list->disks[i].traits.medium == DISK_SSD;
    return count;
}

bool media_are_mixed(struct pool *pool)
{
    AUTO_DISK_LIST struct disk_list disk_list = disk_list_take(pool);
    return usable_ssds(&disk_list) > 0 && usable_ssds(&disk_list) < disk_list.usable;
}

static const struct disk_info *disk_of(const struct shifter *shifter, size_t shard)
{
    return disk_list_find(&shifter->disk_list, shifter->stripe.shards[shard].disk);
}

/* Reads a stripe, and gives how many of its copies are on SSD, or -1 if it is not a sound pair. */
static int load(struct shifter *shifter, uint64_t id)
{
    const struct stripe_info *stripe = &shifter->stripe;
    struct pool *pool = shifter->job->pool;
    if (pool_stripe_info(pool, id, &shifter->stripe) < 0 || stripe->k != 1 || stripe->n != 2 ||
        stripe->available != 2 || !disk_usable(disk_of(shifter, 0)) ||
        !disk_usable(disk_of(shifter, 1)))
        return -1;
    stripe_contents(pool, stripe, &shifter->contents);
    if (shifter->contents.live_bytes == 0 ||
        (!stripe->settled && shifter->job->kind != JOB_COMMAND))
        return -1;
    return (disk_of(shifter, 0)->traits.medium == DISK_SSD) +
           (disk_of(shifter, 1)->traits.medium == DISK_SSD);
}

/* Lists the disks of a medium that could take a copy without costing the pair a failure domain. */
static size_t find_targets(const struct shifter *shifter, size_t leaving, enum disk_medium medium,
                           double share_kept, uint32_t *targets)
{
    const struct disk_info *kept = disk_of(shifter, !leaving);
    size_t depth =
        copyset_shared_depth(kept->traits.location, disk_of(shifter, leaving)->traits.location);
    size_t count = 0;
    for (size_t i = 0; i < shifter->disk_list.count; i++) {
        const struct disk_info *disk = &shifter->disk_list.disks[i];
        uint64_t needed = stripe_shard_bytes(&shifter->stripe) +
                          (uint64_t)(share_kept * (double)disk->capacity_bytes);
        if (disk != kept && disk_usable(disk) && disk->traits.medium == medium &&
            disk->free_bytes >= needed &&
            copyset_shared_depth(kept->traits.location, disk->traits.location) <= depth)
            targets[count++] = disk->id;
    }
    return count;
}

/* Moves one copy of the loaded stripe to `medium` if it can, and then counts it in `moves`. */
static int shift(struct shifter *shifter, enum disk_medium medium, double share_kept,
                 struct error *error)
{
    struct job *job = shifter->job;
    struct stripe_info *stripe = &shifter->stripe;
    size_t leaving = disk_of(shifter, 0)->traits.medium == medium;
    if (disk_of(shifter, 0)->traits.medium == disk_of(shifter, 1)->traits.medium)
        leaving = disk_of(shifter, 1)->free_bytes < disk_of(shifter, 0)->free_bytes;
    uint32_t targets[POOL_DISKS_MAX];
    struct placement placement = {.n = 2,
                                  .shard_bytes = stripe_shard_bytes(stripe),
                                  .stream = shifter->contents.stream,
                                  .among = targets,
                                  .among_count =
                                      find_targets(shifter, leaving, medium, share_kept, targets)};
    placement.disks[!leaving] = stripe->shards[!leaving].disk;
    if (placement.among_count == 0)
        return 0;
    TRY(job_check(job));
    job_plan(job, "media", placement.shard_bytes);
    int result = move_settle(job, stripe, error);
    if (result == 0)
        result = pool_place(job->pool, &placement);
    if (result == 0)
        result = move_shards(job, stripe, placement.disks, error);
    if (result == -ENOSPC || result == -ESTALE || result == -EBUSY || result == -EIO)
        return 0;
    TRY(result);
    TRY(volume_commit(job->volume, error));
    pool_space(job->pool, &(struct pool_space){0}); /* refreshes the disks' free bytes */
    disk_list_free(&shifter->disk_list);
    shifter->disk_list = disk_list_take(job->pool);
    shifter->moves++;
    return 0;
}

/* A second copy on SSD is of no use to data that is not hot. */
static int demote(struct shifter *shifter, uint64_t id, struct error *error)
{
    if (load(shifter, id) == 2 && shifter->contents.stream != POOL_STREAM_HOT)
        return shift(shifter, DISK_HDD, 0, error);
    return 0;
}

static int promote_hot(struct shifter *shifter, uint64_t id, struct error *error)
{
    for (int on_ssd; (on_ssd = load(shifter, id)) >= 0;) {
        if (shifter->contents.stream != POOL_STREAM_HOT ||
            on_ssd >= (int)MIN(2, usable_ssds(&shifter->disk_list)))
            return 0;
        uint64_t before = shifter->moves;
        TRY(shift(shifter, DISK_SSD, 0, error));
        if (shifter->moves == before) {
            /* If only failure domains are in the way, there is no point in making room. */
            uint32_t targets[POOL_DISKS_MAX];
            uint64_t bytes = stripe_shard_bytes(&shifter->stripe);
            shifter->stripe.shards[0].blocks = shifter->stripe.shards[1].blocks = 0;
            if (find_targets(shifter, disk_of(shifter, 0)->traits.medium == DISK_SSD, DISK_SSD, 0,
                             targets))
                shifter->hot_bytes_waiting += bytes * (2 - on_ssd);
            return 0;
        }
    }
    return 0;
}

/* Hot data that waits for room on SSD gets it from the rest, the oldest first. */
static int evict(struct shifter *shifter, uint64_t id, struct error *error)
{
    if (shifter->hot_bytes_waiting == 0 || load(shifter, id) != 1 ||
        shifter->contents.stream == POOL_STREAM_HOT)
        return 0;
    uint64_t bytes = stripe_shard_bytes(&shifter->stripe);
    uint64_t before = shifter->moves;
    TRY(shift(shifter, DISK_HDD, 0, error));
    if (shifter->moves > before)
        shifter->hot_bytes_waiting -= MIN(bytes, shifter->hot_bytes_waiting);
    return 0;
}

static int promote_rest(struct shifter *shifter, uint64_t id, struct error *error)
{
    if (load(shifter, id) == 0 && shifter->contents.stream != POOL_STREAM_HOT)
        return shift(shifter, DISK_SSD, SSD_SHARE_KEPT, error);
    return 0;
}

static int for_all(struct shifter *shifter, int (*step)(struct shifter *, uint64_t, struct error *),
                   struct error *error)
{
    size_t count;
    AUTO(free) uint64_t *ids = pool_stripe_ids(shifter->job->pool, &count);
    for (size_t i = 0; i < count && !job_slice_over(shifter->job); i++)
        TRY(step(shifter, ids[i], error));
    return 0;
}

static int shift_all(struct shifter *shifter, struct error *error)
{
    TRY(for_all(shifter, demote, error));
    for (;;) {
        shifter->hot_bytes_waiting = 0;
        TRY(for_all(shifter, promote_hot, error));
        if (shifter->hot_bytes_waiting == 0)
            return for_all(shifter, promote_rest, error);
        uint64_t before = shifter->moves;
        TRY(for_all(shifter, evict, error));
        if (shifter->moves == before)
            return 0;
    }
}

int media_task(struct job *job, struct error *error)
{
    if (!media_are_mixed(job->pool))
        return 0;
    AUTO(free) struct shifter *shifter = NEW(struct shifter);
    shifter->job = job;
    shifter->disk_list = disk_list_take(job->pool);
    int result = shift_all(shifter, error);
    disk_list_free(&shifter->disk_list);
    return result;
}
