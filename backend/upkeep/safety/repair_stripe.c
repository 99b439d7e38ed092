/*
 * The repair of one stripe. Each shard needs one of three things (shard_need()):
 * - nothing: it is sound, or its disk may yet return;
 * - rebuilding in place: its disk is usable, but missed writes or could not be healed;
 * - a new disk: its own is failed, draining or gone, or has been away or read-only for too long. A
 *   stripe that lacks several shards and is near its limit does not wait.
 *
 * The cheap way builds whole shards from the others, by pool_move(). It changes only the map and no
 * file's extents. New disks come from the successor of `disk replace`, else from a copyset that
 * holds the disks that stay, else from wherever there is room. If a target fails or is full, there
 * is one more try on other disks.
 *
 * If too few shards are readable for that, or the stripe was written with a single copy, its live
 * extents are copied one by one into new segments. That skips bad blocks that are dead, fetches the
 * others from the backup, and records the files whose bytes cannot be had.
 *
 * Either way the new bytes are read back before the old are given up (invariant 9), so a failure or
 * a crash leaves the stripe no worse than it was.
 */
#include "backend/upkeep/safety/repair_stripe.h"

#include <errno.h>
#include <string.h>

#include "backend/base/numbers.h"
#include "backend/model/live/regulator.h"
#include "backend/upkeep/jobs/move.h"

enum need {
    NEED_NOTHING, /* or its disk may yet return */
    NEED_REBUILDING,
    NEED_NEW_DISK,
};

struct repair_rules repair_rules_for(struct job *job)
{
    struct settings *settings = job->settings;
    bool waits = job->kind == JOB_BACKGROUND || job->honours_delay;
    return (struct repair_rules){
        .job = job,
        .disk_list = disk_list_take(job->pool),
        .now_ns = clock_now_ns(),
        .delay_ns = waits ? settings_integer(settings, "repair.delay") : 0,
        .copies = (uint32_t)settings_integer(settings, "copies"),
        .lazy_delay_ns = settings_is(settings, "repair.mode", "lazy")
                             ? settings_integer(settings, "repair.lazy-delay")
                             : -1,
    };
}

int64_t repair_deadline_ns(const struct disk_info *disk, int64_t delay_ns)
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

static bool is_lazy(const struct repair_rules *rules, const struct stripe_info *stripe)
{
    struct scheme scheme = {stripe->k, stripe->n - stripe->k};
    return rules->lazy_delay_ns >= 0 && stripe->k > 1 &&
           !regulator_urgent(scheme, stripe->n - stripe->available);
}

/* A disk that is being removed or replaced has someone waiting for it. */
static bool may_wait(const struct repair_rules *rules, const struct stripe_info *stripe)
{
    for (size_t i = 0; i < stripe->n; i++) {
        const struct disk_info *disk = disk_list_find(&rules->disk_list, stripe->shards[i].disk);
        if (disk && (disk->traits.role == DISK_DRAINING || disk->id == rules->job->leaving))
            return false;
    }
    return is_lazy(rules, stripe) && !rules->lazy_turn;
}

static enum need shard_need(const struct repair_rules *rules, const struct stripe_info *stripe,
                            size_t index)
{
    const struct shard_info *shard = &stripe->shards[index];
    const struct disk_info *disk = disk_list_find(&rules->disk_list, shard->disk);
    if (!disk || disk->traits.role != DISK_ACTIVE)
        return NEED_NEW_DISK;
    /* A filesystem that has turned read-only has most often met an error, so it is left too. */
    if (disk_usable(disk))
        return shard->stale ? NEED_REBUILDING : NEED_NOTHING;
    int64_t delay_ns = is_lazy(rules, stripe) ? rules->lazy_delay_ns : rules->delay_ns;
    bool overdue = rules->now_ns >= repair_deadline_ns(disk, delay_ns);
    return overdue || (stripe->available >= stripe->k && near_limit(stripe)) ? NEED_NEW_DISK
                                                                             : NEED_NOTHING;
}

static bool lacks_copies(const struct repair_rules *rules, const struct stripe_info *stripe)
{
    return stripe->k == 1 && stripe->n < rules->copies && rules->disk_list.usable >= rules->copies;
}

bool repair_wanted(const struct repair_rules *rules, const struct stripe_info *stripe)
{
    if (may_wait(rules, stripe))
        return false;
    size_t usable_inside = 0;
    bool homeless = false;
    for (size_t i = 0; i < stripe->n; i++) {
        enum need need = shard_need(rules, stripe, i);
        if (need == NEED_REBUILDING)
            return true;
        homeless |= need == NEED_NEW_DISK;
        usable_inside += disk_usable(disk_list_find(&rules->disk_list, stripe->shards[i].disk));
    }
    if (!homeless)
        return lacks_copies(rules, stripe) && stripe->available > 0;
    bool has_spare = rules->disk_list.usable > usable_inside;
    return has_spare || (stripe->available < stripe->k && rules->disk_list.usable > 0);
}

/* One try at rebuilding a stripe. */
struct attempt {
    const struct repair_rules *rules;
    const struct stripe_info *stripe;
    enum pool_stream stream;
    bool again;                          /* so even the stale shards of sound disks get new ones */
    uint32_t targets[STRIPE_SHARDS_MAX]; /* of the last try, which this one avoids */
};

/* With too few disks for a whole copyset, each shard that can have one still gets one. */
static int place_some(const struct disk_list *disk_list, struct placement *placement)
{
    int result = -ENOSPC;
    for (size_t i = 0; i < placement->n; i++) {
        if (placement->disks[i] != 0)
            continue;
        const struct disk_info *disk =
            disk_list_roomiest(disk_list, placement->disks, placement->n, placement->shard_bytes);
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
    const struct job *job = attempt->rules->job;
    struct pool *pool = job->pool;
    if (!ids_hold(placement->disks, placement->n, 0))
        return 0;
    if (job->successor != 0 && !attempt->again &&
        place_among(pool, &job->successor, 1, placement) == 0)
        return 0;

    AUTO_DISK_LIST struct disk_list disk_list = disk_list_take(pool);
    uint32_t among[POOL_DISKS_MAX];
    size_t count = 0;
    for (size_t i = 0; i < disk_list.count; i++) {
        if (ids_hold(attempt->targets, placement->n, disk_list.disks[i].id))
            disk_list.disks[i].online = false;
        else
            among[count++] = disk_list.disks[i].id;
    }
    int result = place_among(pool, among, count, placement);
    return result == -ENOSPC ? place_some(&disk_list, placement) : result;
}

static int rebuild(struct attempt *attempt, struct error *error)
{
    const struct stripe_info *stripe = attempt->stripe;
    struct placement placement = {
        .n = stripe->n, .shard_bytes = stripe_shard_bytes(stripe), .stream = attempt->stream};
    enum need needs[STRIPE_SHARDS_MAX] = {0};
    bool in_place = false;
    for (size_t i = 0; i < stripe->n; i++) {
        needs[i] = shard_need(attempt->rules, stripe, i);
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
    return move_shards(attempt->rules->job, stripe, attempt->targets, error);
}

/* What is left when shards cannot be rebuilt whole: extent by extent, with the backup's help. */
static int rewrite_extents(struct job *job, const struct contents *contents, struct error *error)
{
    /* This may free nothing, so it must leave alone the space that compaction depends on. */
    struct pool_space space;
    pool_space(job->pool, &space);
    if (space.free_bytes < contents->live_bytes)
        return error_set(error, -ENOSPC, "the pool is too full to rebuild its data; add a disk");
    bool lost;
    TRY(move_live(job, contents->segments, contents->count, contents->stream, true, &lost, error));
    if (lost)
        return error_set(error, -EIO, "some data could not be read from a disk or from the backup");
    return 0;
}

static int repair(const struct repair_rules *rules, struct stripe_info *stripe, struct error *error)
{
    struct job *job = rules->job;
    TRY(move_settle(job, stripe, error));
    struct contents contents;
    stripe_contents(job->pool, stripe, &contents);
    if (lacks_copies(rules, stripe))
        return rewrite_extents(job, &contents, error);

    struct attempt attempt = {.rules = rules, .stripe = stripe, .stream = contents.stream};
    int result = rebuild(&attempt, error);
    /* A disk that garbles what it is given stays online, and would be chosen every time. */
    attempt.again = result == -ENOSPC || result == -ENODEV;
    if (attempt.again)
        result = rebuild(&attempt, error);
    if (result == -EIO || (result == -ENOSPC && stripe->available < stripe->k))
        return rewrite_extents(job, &contents, error);
    return result;
}

int repair_stripe(const struct repair_rules *rules, uint64_t id, struct error *error)
{
    AUTO(free) struct stripe_info *stripe = NEW(struct stripe_info);
    if (pool_stripe_info(rules->job->pool, id, stripe) < 0 || !repair_wanted(rules, stripe))
        return 0;
    int result = repair(rules, stripe, error);
    return result == -ESTALE ? 0 : result;
}
