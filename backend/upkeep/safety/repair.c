/*
 * Repair: gives every stripe its full number of shards again, after a disk has died, has been away,
 * or is being drained. This file chooses the order; repair_stripe.c does each stripe.
 *
 * There is no list of what a dead disk held. A pass walks the pool's map and queues each stripe
 * that repair_wanted() names:
 * 1. The stripes that can take the fewest further failures go first.
 * 2. Among equals, neighbours in the queue are read from different disks. About one thread for
 *    every two disks works through it, so a rebuild draws on many of the dead disk's partners at
 *    once.
 * 3. One commit makes the pass durable, if the volume's own have not done so already. A crash
 *    before that costs only the work: the map still has the old stripes.
 *
 * A missing disk gets `repair.delay` to come back, since most absences are a cable or a reboot. The
 * task asks for a round at the end of that time.
 *
 * A stripe that cannot be repaired does not hold up the rest, and is no error of the task. It is
 * tried again after a backoff that doubles, or as soon as the configuration changes or a command
 * asks, and `status` shows the last cause.
 */
#include <errno.h>
#include <string.h>

#include "backend/base/log.h"
#include "backend/base/workers.h"
#include "backend/upkeep/safety/repair_stripe.h"
#include "backend/upkeep/safety/safety.h"

#define THREADS_MAX 16
#define FIRST_RETRY_NS (30 * SECOND_NS)
#define LAST_RETRY_NS (6 * HOUR_NS)

/* A stripe that repair could not finish, and leaves alone for a while unless the disks change. */
struct backoff {
    int64_t wait_ns;
    int64_t retry_ns;
};

struct entry {
    uint64_t stripe;
    uint64_t bytes;
    int danger;    /* lower is worse */
    size_t ticket; /* its place among the entries that are read from the same disk */
};

struct pass {
    struct safety *safety;
    struct repair_rules rules;
    struct entry *entries;
    size_t count;

    struct mutex lock; /* for `failure`, and for the backoffs while the workers run */
    struct error failure;
};

static void note_backoff(struct pass *pass, uint64_t stripe)
{
    ASSERT_LOCKED(&pass->lock);
    struct safety *safety = pass->safety;
    struct backoff *backoff = map_get(&safety->backoffs, stripe);
    if (!backoff) {
        backoff = NEW(struct backoff);
        map_put(&safety->backoffs, stripe, backoff);
    }
    backoff->wait_ns = MIN(MAX(2 * backoff->wait_ns, FIRST_RETRY_NS), LAST_RETRY_NS);
    backoff->retry_ns = clock_now_ns() + backoff->wait_ns;
    job_due(pass->rules.job, backoff->retry_ns);
}

/*
 * The failures that a stripe can still take. One with too few shards comes after those with none to
 * spare, which a further failure would add to its kind. A whole stripe, on a draining disk, is
 * last.
 */
static int danger(const struct stripe_info *stripe)
{
    if (stripe->available == stripe->n && stripe->n > 1)
        return 2 * STRIPE_SHARDS_MAX;
    return stripe->available < stripe->k ? 1 : 2 * (int)(stripe->available - stripe->k);
}

static int compare_entries(const void *first, const void *second)
{
    const struct entry *a = first;
    const struct entry *b = second;
    if (a->danger != b->danger)
        return a->danger - b->danger;
    if (a->ticket != b->ticket)
        return a->ticket < b->ticket ? -1 : 1;
    return a->stripe < b->stripe ? -1 : 1;
}

static size_t take_ticket(const struct disk_list *disk_list, const struct stripe_info *stripe,
                          size_t *tickets)
{
    for (size_t i = 0; i < stripe->n; i++) {
        const struct disk_info *disk = disk_list_find(disk_list, stripe->shards[i].disk);
        if (disk && stripe->shards[i].available)
            return tickets[disk - disk_list->disks]++;
    }
    return 0;
}

/* Orders the work so that neighbours in the queue are read from different disks. */
static void plan(struct pass *pass)
{
    struct job *job = pass->rules.job;
    AUTO(free) size_t *tickets = NEW_ARRAY(size_t, pass->rules.disk_list.count);
    uint64_t total_bytes = 0;
    AUTO(walk_end) struct walk *walk = walk_begin(job->pool);
    while (walk_next(walk)) {
        const struct stripe_info *stripe = &walk->stripe;
        if (!repair_wanted(&pass->rules, stripe))
            continue;
        const struct backoff *backoff = map_get(&pass->safety->backoffs, stripe->id);
        if (backoff && backoff->retry_ns > pass->rules.now_ns) {
            job_due(job, backoff->retry_ns);
            continue;
        }
        struct entry entry = {stripe->id, stripe_shard_bytes(stripe), danger(stripe),
                              take_ticket(&pass->rules.disk_list, stripe, tickets)};
        APPEND(pass->entries, pass->count, entry);
        total_bytes += entry.bytes;
    }
    if (pass->count == 0)
        return;
    qsort(pass->entries, pass->count, sizeof *pass->entries, compare_entries);
    job_plan(job, "repair", total_bytes);
}

/* Only an interruption counts as a failure here, since that is what stops the other workers. */
static int repair_entry(void *context, size_t index, struct error *error)
{
    (void)error;
    struct pass *pass = context;
    const struct entry *entry = &pass->entries[index];
    struct job *job = pass->rules.job;
    struct error cause = {0};
    int result = job_check(job);
    if (result == 0)
        result = repair_stripe(&pass->rules, entry->stripe, &cause);
    job_advance(job, entry->bytes);
    if (job_interrupted(result))
        return result;

    LOCKED(&pass->lock);
    /* Even after success: a stripe that is still wanted must not be tried without end. */
    note_backoff(pass, entry->stripe);
    if (result < 0)
        error_format(&pass->failure, result, "%s",
                     cause.message[0] != '\0' ? cause.message : strerror(-result));
    return 0;
}

static int run_pass(struct pass *pass)
{
    size_t threads = MIN((pass->rules.disk_list.usable + 1) / 2 + 1, THREADS_MAX);
    mutex_init(&pass->lock, RANK_REPAIR_PASS);
    int result = workers_for_each("repair", threads, pass->count, repair_entry, pass, NULL);
    mutex_destroy(&pass->lock);
    return result;
}

/* Keeps the backoffs of only the stripes that are still wanted. */
static void drop_settled_backoffs(struct safety *safety, const struct repair_rules *rules)
{
    AUTO(free) struct stripe_info *stripe = NEW(struct stripe_info);
    struct map kept = {0};
    MAP_EACH (slot, &safety->backoffs) {
        if (pool_stripe_info(rules->job->pool, slot->key, stripe) == 0 &&
            repair_wanted(rules, stripe))
            map_put(&kept, slot->key, slot->value);
        else
            free(slot->value);
    }
    map_free(&safety->backoffs);
    safety->backoffs = kept;
}

static void publish_outcome(const struct pass *pass)
{
    struct safety *safety = pass->safety;
    if (pass->failure.code < 0)
        log_warning("repair: %s", pass->failure.message);
    LOCKED(&safety->lock);
    if (pass->failure.code < 0 || safety->backoffs.count == 0)
        safety->repair_error = pass->failure;
}

static void await_missing_disks(const struct repair_rules *rules)
{
    for (size_t i = 0; i < rules->disk_list.count; i++) {
        const struct disk_info *disk = &rules->disk_list.disks[i];
        int64_t deadline_ns = disk_usable(disk) ? 0 : repair_deadline_ns(disk, rules->delay_ns);
        if (deadline_ns > rules->now_ns)
            job_due(rules->job, deadline_ns);
        deadline_ns =
            disk_usable(disk) ? 0 : repair_deadline_ns(disk, MAX(rules->lazy_delay_ns, 0));
        if (deadline_ns > rules->now_ns)
            job_due(rules->job, deadline_ns);
    }
}

static int repair_once(struct safety *safety, struct job *job, bool *had_work, struct error *error)
{
    struct pass pass = {.safety = safety, .rules = repair_rules_for(job)};
    AUTO_DISK_LIST struct disk_list disk_list = pass.rules.disk_list;
    await_missing_disks(&pass.rules);
    plan(&pass);
    AUTO(free) struct entry *entries = pass.entries;
    int interruption = entries ? run_pass(&pass) : 0;
    drop_settled_backoffs(safety, &pass.rules);
    publish_outcome(&pass);
    TRY(interruption);
    *had_work = entries != NULL;
    return entries ? volume_commit(job->volume, error) : 0;
}

/* Mirrors are made by commits, and an idle pool has none to notice that a disk has room again. */
static int retry_mirrors(struct job *job, struct error *error)
{
    struct meta *meta = volume_meta(job->volume);
    if (job->kind == JOB_COMMAND)
        meta_retry_mirrors(meta);
    if (!meta_lacks_mirror_for_room(meta))
        return 0;
    job_due(job, clock_now_ns() + MINUTE_NS);
    return volume_commit(job->volume, error);
}

int repair_task(struct safety *safety, struct job *job, struct error *error)
{
    REQUIRE(job->has_turn);
    if (safety->repair_version != job->config_version || job->kind == JOB_COMMAND) {
        safety->repair_version = job->config_version;
        safety_forget_backoffs(safety);
        TRY(volume_recheck_damage(job->volume));
    }
    /* What is written during a pass may be degraded too; later rounds see to a steady flow. */
    bool had_work;
    TRY(repair_once(safety, job, &had_work, error));
    if (had_work)
        TRY(repair_once(safety, job, &had_work, error));
    return retry_mirrors(job, error);
}
