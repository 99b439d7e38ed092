#include "backend/upkeep/move.h"

#include <errno.h>

int move_settle(struct chore *chore, struct stripe_info *stripe, struct error *error)
{
    if (stripe->settled)
        return 0;
    struct pool *pool = chore->upkeep->pool;
    struct segment_info segment;
    if (pool_segment_info(pool, stripe->segments[0], &segment) == 0 && !segment.sealed)
        pool_seal(pool, segment.stream);
    TRY(volume_commit(chore->upkeep->volume, error));
    return pool_stripe_info(pool, stripe->id, stripe);
}

int move_shards(struct chore *chore, const struct stripe_info *stripe, const uint32_t *disks,
                struct error *error)
{
    struct pacer pacer;
    pacer_init(&pacer, chore);
    int result = pool_move(chore->upkeep->pool, stripe->id, disks, &pacer.pace, error);
    if (result == -EBUSY) {
        /* A target still holds the copy that an earlier move left behind. */
        TRY(volume_commit(chore->upkeep->volume, error));
        result = pool_move(chore->upkeep->pool, stripe->id, disks, &pacer.pace, error);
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
    chore_count(chore, &tally);
    return 0;
}

/* Data that has outlived its neighbours is kept apart from what applications are writing. */
static enum pool_stream next_stream(enum pool_stream stream)
{
    return stream == POOL_STREAM_NEW ? POOL_STREAM_WARM : stream;
}

/* After a change of disks, rewritten bytes may not get all their copies (invariant 9). */
static void init_rewriting_pacer(struct pacer *pacer, struct chore *chore)
{
    pacer_init(pacer, chore);
    pacer->gives_up = true;
}

static int count_moved(struct chore *chore, const struct volume_moved *moved, int result)
{
    chore_count(chore, &(struct upkeep_tally){.rewritten_bytes = moved->moved_bytes,
                                              .fetched_bytes = moved->fetched_bytes});
    return result < 0 ? result : moved->lost_bytes > 0;
}

int move_live(struct chore *chore, const uint64_t *segments, size_t count, enum pool_stream stream,
              bool may_fetch, struct error *error)
{
    struct volume *volume = chore->upkeep->volume;
    struct pacer pacer;
    init_rewriting_pacer(&pacer, chore);
    struct volume_moved moved = {.offline = !may_fetch};
    int result = volume_move_segments(volume, segments, count, next_stream(stream), &pacer.pace,
                                      &moved, error);
    if (result == 0)
        result = volume_settle(volume, false, error);
    return count_moved(chore, &moved, result);
}

int move_ranges(struct chore *chore, const struct volume_range *ranges, size_t count,
                enum pool_stream stream, struct error *error)
{
    struct pacer pacer;
    init_rewriting_pacer(&pacer, chore);
    struct volume_moved moved = {.offline = true};
    int result = volume_move_ranges(chore->upkeep->volume, ranges, count, next_stream(stream),
                                    &pacer.pace, &moved, error);
    return count_moved(chore, &moved, result);
}

bool move_is_safe(struct upkeep *upkeep)
{
    AUTO_ROSTER struct roster roster = roster_take(upkeep->pool);
    return roster.usable >= (size_t)settings_integer(upkeep->settings, "copies");
}
