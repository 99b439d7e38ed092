#include "backend/upkeep/mend.h"

#include <errno.h>
#include <string.h>

#include "backend/base/numbers.h"
#include "backend/model/live/regulator.h"
#include "backend/upkeep/move.h"

enum need {
    NEED_NOTHING, /* or its disk may yet return */
    NEED_REBUILDING,
    NEED_NEW_DISK,
};

struct mender mender_for(struct chore *chore)
{
    struct settings *settings = chore->upkeep->settings;
    bool waits = chore->kind == CHORE_BACKGROUND || chore->patient;
    return (struct mender){
        .chore = chore,
        .roster = roster_take(chore->upkeep->pool),
        .now_ns = clock_now_ns(),
        .delay_ns = waits ? settings_integer(settings, "repair.delay") : 0,
        .copies = (uint32_t)settings_integer(settings, "copies"),
        .lazy_delay_ns = settings_is(settings, "repair.mode", "lazy")
                             ? settings_integer(settings, "repair.lazy-delay")
                             : -1,
    };
}

int64_t mend_deadline_ns(const struct disk_info *disk, int64_t delay_ns)
{
    if (disk->traits.role != DISK_ACTIVE || delay_ns == 0)
        return 0;
    return disk->missing_since_ns + MIN(delay_ns, NEVER - disk->missing_since_ns);
}

/* Several shards gone and few to spare is no passing absence. */
static bool near_limit(const struct stripe_info *stripe)
{
    uint32_t missing = stripe->n - stripe->available;
    return missing > 1 &&
           regulator_urgent((struct scheme){stripe->k, stripe->n - stripe->k}, missing);
}

static bool is_lazy(const struct mender *mender, const struct stripe_info *stripe)
{
    struct scheme scheme = {stripe->k, stripe->n - stripe->k};
    return mender->lazy_delay_ns >= 0 && stripe->k > 1 &&
           !regulator_urgent(scheme, stripe->n - stripe->available);
}

/* A disk that is being removed or replaced has someone waiting for it. */
static bool may_wait(const struct mender *mender, const struct stripe_info *stripe)
{
    for (size_t i = 0; i < stripe->n; i++) {
        const struct disk_info *disk = roster_find(&mender->roster, stripe->shards[i].disk);
        if (disk && (disk->traits.role == DISK_DRAINING || disk->id == mender->chore->leaving))
            return false;
    }
    return is_lazy(mender, stripe) && !mender->lazy_turn;
}

static enum need shard_need(const struct mender *mender, const struct stripe_info *stripe,
                            size_t index)
{
    const struct shard_info *shard = &stripe->shards[index];
    const struct disk_info *disk = roster_find(&mender->roster, shard->disk);
    if (!disk || disk->traits.role != DISK_ACTIVE)
        return NEED_NEW_DISK;
    /* A filesystem that has turned read-only has most often met an error, so it is left too. */
    if (disk_usable(disk))
        return shard->stale ? NEED_REBUILDING : NEED_NOTHING;
    int64_t delay_ns = is_lazy(mender, stripe) ? mender->lazy_delay_ns : mender->delay_ns;
    bool overdue = mender->now_ns >= mend_deadline_ns(disk, delay_ns);
    return overdue || (stripe->available >= stripe->k && near_limit(stripe)) ? NEED_NEW_DISK
                                                                             : NEED_NOTHING;
}

static bool lacks_copies(const struct mender *mender, const struct stripe_info *stripe)
{
    return stripe->k == 1 && stripe->n < mender->copies && mender->roster.usable >= mender->copies;
}

bool mend_wanted(const struct mender *mender, const struct stripe_info *stripe)
{
    if (may_wait(mender, stripe))
        return false;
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

/* One try at rebuilding a stripe. */
struct attempt {
    const struct mender *mender;
    const struct stripe_info *stripe;
    enum pool_stream stream;
    bool again;                          /* so even the stale shards of sound disks get new ones */
    uint32_t targets[STRIPE_SHARDS_MAX]; /* of the last try, which this one avoids */
};

/* With too few disks for a whole copyset, each shard that can have one still gets one. */
static int place_some(const struct roster *roster, struct placement *placement)
{
    int result = -ENOSPC;
    for (size_t i = 0; i < placement->n; i++) {
        if (placement->disks[i] != 0)
            continue;
        const struct disk_info *disk =
            roster_roomiest(roster, placement->disks, placement->n, placement->shard_bytes);
        if (disk) {
            placement->disks[i] = disk->id;
            result = 0;
        }
    }
    return result;
}

static int place_among(struct pool *pool, const uint32_t *among, size_t count,
                       struct placement *placement)
{
    struct placement trial = *placement;
    trial.among = among;
    trial.among_count = count;
    TRY(pool_place(pool, &trial));
    memcpy(placement->disks, trial.disks, sizeof trial.disks);
    return 0;
}

static int place(const struct attempt *attempt, struct placement *placement)
{
    const struct chore *chore = attempt->mender->chore;
    struct pool *pool = chore->upkeep->pool;
    if (!ids_hold(placement->disks, placement->n, 0))
        return 0;
    if (chore->successor != 0 && !attempt->again &&
        place_among(pool, &chore->successor, 1, placement) == 0)
        return 0;

    AUTO_ROSTER struct roster roster = roster_take(pool);
    uint32_t among[POOL_DISKS_MAX];
    size_t count = 0;
    for (size_t i = 0; i < roster.count; i++) {
        if (ids_hold(attempt->targets, placement->n, roster.disks[i].id))
            roster.disks[i].online = false;
        else
            among[count++] = roster.disks[i].id;
    }
    int result = place_among(pool, among, count, placement);
    return result == -ENOSPC ? place_some(&roster, placement) : result;
}

static int rebuild(struct attempt *attempt, struct error *error)
{
    const struct stripe_info *stripe = attempt->stripe;
    struct placement placement = {
        .n = stripe->n, .shard_bytes = stripe_shard_bytes(stripe), .stream = attempt->stream};
    enum need needs[STRIPE_SHARDS_MAX] = {0};
    bool in_place = false;
    for (size_t i = 0; i < stripe->n; i++) {
        needs[i] = shard_need(attempt->mender, stripe, i);
        if (needs[i] == NEED_REBUILDING && attempt->again)
            needs[i] = NEED_NEW_DISK;
        in_place |= needs[i] == NEED_REBUILDING;
        placement.disks[i] = needs[i] == NEED_NEW_DISK ? 0 : stripe->shards[i].disk;
    }
    int result = place(attempt, &placement);
    /* After a failed try, its cause says more. */
    if (result < 0 && attempt->again)
        return result;
    if (result < 0 && !in_place)
        return error_set(error, result, "no other disk has room for another copy; add a disk");
    for (size_t i = 0; i < stripe->n; i++)
        attempt->targets[i] = needs[i] == NEED_NOTHING ? 0 : placement.disks[i];
    return move_shards(attempt->mender->chore, stripe, attempt->targets, error);
}

/* What is left when shards cannot be rebuilt whole: extent by extent, with the backup's help. */
static int salvage(struct chore *chore, const struct contents *contents, struct error *error)
{
    /* This may free nothing, so it must leave alone the space that compaction depends on. */
    struct pool_space space;
    pool_space(chore->upkeep->pool, &space);
    if (space.free_bytes < contents->live_bytes)
        return error_set(error, -ENOSPC, "the pool is too full to rebuild its data; add a disk");
    int result =
        move_live(chore, contents->segments, contents->count, contents->stream, true, error);
    if (result > 0)
        return error_set(error, -EIO, "some data could not be read from a disk or from the backup");
    return result;
}

static int mend(const struct mender *mender, struct stripe_info *stripe, struct error *error)
{
    struct chore *chore = mender->chore;
    TRY(move_settle(chore, stripe, error));
    struct contents contents;
    stripe_contents(chore->upkeep->pool, stripe, &contents);
    if (lacks_copies(mender, stripe))
        return salvage(chore, &contents, error);

    struct attempt attempt = {.mender = mender, .stripe = stripe, .stream = contents.stream};
    int result = rebuild(&attempt, error);
    /* A disk that garbles what it is given stays online, and would be chosen every time. */
    attempt.again = result == -ENOSPC || result == -ENODEV;
    if (attempt.again)
        result = rebuild(&attempt, error);
    if (result == -EIO || (result == -ENOSPC && stripe->available < stripe->k))
        return salvage(chore, &contents, error);
    return result;
}

int mend_stripe(const struct mender *mender, uint64_t id, struct error *error)
{
    AUTO(free) struct stripe_info *stripe = NEW(struct stripe_info);
    if (pool_stripe_info(mender->chore->upkeep->pool, id, stripe) < 0 ||
        !mend_wanted(mender, stripe))
        return 0;
    int result = mend(mender, stripe, error);
    return result == -ESTALE ? 0 : result;
}
