#include "backend/upkeep/jobs/move.h"

#include "backend/upkeep/jobs/disk_list.h"
#include "backend/upkeep/jobs/throttle.h"
#include <errno.h>

int move_settle(struct job *job, struct stripe_info *stripe, struct error *error)
{
    if (stripe->settled)
        return 0;
    struct pool *pool = job->pool;
    struct segment_info segment;
    if (pool_segment_info(pool, stripe->segments[0], &segment) == 0 && !segment.sealed)
        pool_seal(pool, segment.stream);
    TRY(volume_commit(job->volume, error));
    return pool_stripe_info(pool, stripe->id, stripe);
}

int move_shards(struct job *job, const struct stripe_info *stripe, const uint32_t *disks,
                struct error *error)
{
    struct throttle throttle;
    throttle_init(&throttle, job);
    int result = pool_move(job->pool, stripe->id, disks, &throttle.hook, error);
    if (result == -EBUSY) {
        /* A target still holds the copy that an earlier move left behind. */
        TRY(volume_commit(job->volume, error));
        result = pool_move(job->pool, stripe->id, disks, &throttle.hook, error);
    }
    TRY(result);

    struct upkeep_tally tally = {0};
    for (size_t i = 0; i < stripe->n; i++) {
        const struct shard_info *shard = &stripe->shards[i];
        if (disks[i] != 0 && !shard->available)
            tally.repaired_bytes += shard->blocks * SHARD_BLOCK_BYTES;
        else if (disks[i] != 0 && disks[i] != shard->disk)
            tally.moved_bytes += shard->blocks * SHARD_BLOCK_BYTES;
    }
    job_count(job, &tally);
    return 0;
}

/* Data that has outlived its neighbours is kept apart from what applications are writing. */
static enum pool_stream next_stream(enum pool_stream stream)
{
    return stream == POOL_STREAM_NEW ? POOL_STREAM_WARM : stream;
}

/* After a change of disks, rewritten bytes may not get all their copies (invariant 9). */
static void init_rewriting_throttle(struct throttle *throttle, struct job *job)
{
    throttle_init(throttle, job);
    throttle->gives_up = true;
}

static void count_moved(struct job *job, const struct volume_moved *moved)
{
    job_count(job, &(struct upkeep_tally){.rewritten_bytes = moved->moved_bytes,
                                          .fetched_bytes = moved->fetched_bytes});
}

int move_live(struct job *job, const uint64_t *segments, size_t count, enum pool_stream stream,
              bool may_fetch, bool *lost, struct error *error)
{
    if (may_fetch)
        ASSERT_UNLOCKED(&job->scheduler->rewriting);
    struct volume *volume = job->volume;
    struct throttle throttle;
    init_rewriting_throttle(&throttle, job);
    struct volume_moved moved = {.offline = !may_fetch};
    int result = volume_move_segments(volume, segments, count, next_stream(stream), &throttle.hook,
                                      &moved, error);
    if (result == 0)
        result = volume_settle(volume, false, error);
    count_moved(job, &moved);
    *lost = moved.lost_bytes > 0;
    return result;
}

int move_ranges(struct job *job, const struct volume_range *ranges, size_t count,
                enum pool_stream stream, struct error *error)
{
    ASSERT_LOCKED(&job->scheduler->rewriting);
    struct throttle throttle;
    init_rewriting_throttle(&throttle, job);
    struct volume_moved moved = {.offline = true};
    int result = volume_move_ranges(job->volume, ranges, count, next_stream(stream), &throttle.hook,
                                    &moved, error);
    count_moved(job, &moved);
    return result;
}

bool move_is_safe(const struct job *job)
{
    AUTO_DISK_LIST struct disk_list disk_list = disk_list_take(job->pool);
    return disk_list.usable >= (size_t)settings_integer(job->settings, "copies");
}
