#include "backend/upkeep/mend.h"

#include <errno.h>
#include <string.h>

#include "backend/upkeep/move.h"

enum need {
    NEED_NOTHING, /* or its disk may yet return */
    NEED_REBUILDING,
    NEED_NEW_DISK,
};

struct mender mender_for(struct job *job)
{
    struct settings *settings = job->upkeep->settings;
    bool waits = job->kind == JOB_BACKGROUND || job->patient;
    return (struct mender){
        .job = job,
        .roster = roster_take(job->upkeep->pool),
        .now_ns = clock_now_ns(),
        .delay_ns = waits ? settings_integer(settings, "repair.delay") : 0,
        .copies = (uint32_t)settings_integer(settings, "copies"),
    };
}

int64_t mend_deadline_ns(const struct disk_info *disk, int64_t delay_ns)
{
    if (disk->traits.role != DISK_ACTIVE || delay_ns == 0)
        return 0;
    return disk->missing_since_ns + MIN(delay_ns, NEVER - disk->missing_since_ns);
}

static enum need shard_need(const struct mender *mender, const struct stripe_info *stripe,
                            size_t index)
{
    const struct shard_info *shard = &stripe->shards[index];
    const struct disk_info *disk = roster_find(&mender->roster, shard->disk);
    if (!disk || disk->traits.role != DISK_ACTIVE)
        return NEED_NEW_DISK;
    if (disk->online)
        return shard->stale ? NEED_REBUILDING : NEED_NOTHING;
    /* Several disks gone and none to spare is no passing absence. */
    bool at_limit = stripe->available == stripe->k && stripe->n - stripe->k > 1;
    bool overdue = mender->now_ns >= mend_deadline_ns(disk, mender->delay_ns);
    return at_limit || overdue ? NEED_NEW_DISK : NEED_NOTHING;
}

static bool lacks_copies(const struct mender *mender, const struct stripe_info *stripe)
{
    return stripe->k == 1 && stripe->n < mender->copies && mender->roster.usable >= mender->copies;
}

bool mend_wanted(const struct mender *mender, const struct stripe_info *stripe)
{
    size_t usable_inside = 0;
    bool homeless = false;
    for (size_t i = 0; i < stripe->n; i++) {
        enum need need = shard_need(mender, stripe, i);
        if (need == NEED_REBUILDING)
            return true;
        homeless |= need == NEED_NEW_DISK;
        usable_inside += disk_usable(roster_find(&mender->roster, stripe->shards[i].disk));
    }
    if (!homeless)
        return lacks_copies(mender, stripe) && stripe->available > 0;
    bool has_spare = mender->roster.usable > usable_inside;
    return has_spare || (stripe->available < stripe->k && mender->roster.usable > 0);
}

/* With too few disks for a whole copyset, each shard that can have one still gets one. */
static int place_some(const struct mender *mender, struct placement *placement)
{
    AUTO_ROSTER struct roster roster = roster_take(mender->job->upkeep->pool);
    int result = -ENOSPC;
    for (size_t i = 0; i < placement->n; i++) {
        if (placement->disks[i] != 0)
            continue;
        const struct disk_info *disk =
            roster_roomiest(&roster, placement->disks, placement->n, placement->shard_bytes);
        if (disk) {
            placement->disks[i] = disk->id;
            result = 0;
        }
    }
    return result;
}

static int place(const struct mender *mender, struct placement *placement)
{
    struct pool *pool = mender->job->upkeep->pool;
    if (!ids_hold(placement->disks, placement->n, 0))
        return 0;
    struct placement trial = *placement;
    trial.among = &mender->job->successor;
    trial.among_count = 1;
    int result = mender->job->successor != 0 ? pool_place(pool, &trial) : -ENOSPC;
    if (result == -ENOSPC) {
        trial = *placement;
        result = pool_place(pool, &trial);
    }
    if (result == -ENOSPC)
        return place_some(mender, placement);
    TRY(result);
    memcpy(placement->disks, trial.disks, sizeof trial.disks);
    return 0;
}

/* With `elsewhere`, even the stale shards of sound disks get new ones. */
static int rebuild(const struct mender *mender, const struct stripe_info *stripe,
                   enum pool_stream stream, bool elsewhere, struct error *error)
{
    struct placement placement = {
        .n = stripe->n, .shard_bytes = stripe_shard_bytes(stripe), .stream = stream};
    enum need needs[STRIPE_SHARDS_MAX];
    bool in_place = false;
    for (size_t i = 0; i < stripe->n; i++) {
        needs[i] = shard_need(mender, stripe, i);
        if (needs[i] == NEED_REBUILDING && elsewhere)
            needs[i] = NEED_NEW_DISK;
        in_place |= needs[i] == NEED_REBUILDING;
        placement.disks[i] = needs[i] == NEED_NEW_DISK ? 0 : stripe->shards[i].disk;
    }
    int result = place(mender, &placement);
    if (result < 0 && !in_place)
        return error_set(error, result, "no other disk has room for another copy; add a disk");
    for (size_t i = 0; i < stripe->n; i++)
        if (needs[i] == NEED_NOTHING)
            placement.disks[i] = 0;
    return move_shards(mender->job, stripe, placement.disks, error);
}

/* What is left when shards cannot be rebuilt whole: extent by extent, with the backup's help. */
static int salvage(struct job *job, const struct contents *contents, struct error *error)
{
    int result = move_live(job, contents->segments, contents->count, contents->stream, error);
    if (result > 0)
        return error_set(error, -EIO, "some data is neither on a disk nor in the backup");
    return result;
}

static int mend(const struct mender *mender, struct stripe_info *stripe, struct error *error)
{
    struct job *job = mender->job;
    TRY(move_settle(job, stripe, error));
    struct contents contents;
    stripe_contents(job->upkeep->pool, stripe, &contents);
    if (lacks_copies(mender, stripe))
        return salvage(job, &contents, error);

    int result = rebuild(mender, stripe, contents.stream, false, error);
    if (result == -ENOSPC)
        result = rebuild(mender, stripe, contents.stream, true, error);
    if (result == -EIO || (result == -ENOSPC && stripe->available < stripe->k))
        return salvage(job, &contents, error);
    return result;
}

int mend_stripe(const struct mender *mender, uint64_t id, struct error *error)
{
    AUTO(free) struct stripe_info *stripe = NEW(struct stripe_info);
    if (pool_stripe_info(mender->job->upkeep->pool, id, stripe) < 0 || !mend_wanted(mender, stripe))
        return 0;
    int result = mend(mender, stripe, error);
    return result == -ESTALE ? 0 : result;
}
