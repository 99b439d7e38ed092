/* Repair, catching up and draining: the most endangered stripes first, from many disks at once. */
#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "backend/base/log.h"
#include "backend/upkeep/safety/repair_stripe.h"
#include "backend/upkeep/tasks.h"

#define THREADS_MAX 16
#define FIRST_RETRY_NS (30 * SECOND_NS)
#define LAST_RETRY_NS (6 * HOUR_NS)

/* A stripe that repair could not finish, and leaves alone for a while unless the disks change. */
struct setback {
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
    struct repair_rules rules;
    struct entry *entries;
    size_t count;

    struct mutex lock;
    size_t next;
    int interruption;
    struct error failure;
};

void repair_forget_setbacks(struct upkeep *upkeep)
{
    MAP_EACH (slot, &upkeep->setbacks)
        free(slot->value);
    map_free(&upkeep->setbacks);
}

static void note_setback(struct job *job, uint64_t stripe)
{
    struct setback *setback = map_get(&job->upkeep->setbacks, stripe);
    if (!setback) {
        setback = NEW(struct setback);
        map_put(&job->upkeep->setbacks, stripe, setback);
    }
    setback->wait_ns = MIN(MAX(2 * setback->wait_ns, FIRST_RETRY_NS), LAST_RETRY_NS);
    setback->retry_ns = clock_now_ns() + setback->wait_ns;
    job_due(job, setback->retry_ns);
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
    AUTO(walk_end) struct walk *walk = walk_begin(job->upkeep->pool);
    while (walk_next(walk)) {
        const struct stripe_info *stripe = &walk->stripe;
        if (!repair_wanted(&pass->rules, stripe))
            continue;
        const struct setback *setback = map_get(&job->upkeep->setbacks, stripe->id);
        if (setback && setback->retry_ns > pass->rules.now_ns) {
            job_due(job, setback->retry_ns);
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

static const struct entry *take_entry(struct pass *pass)
{
    LOCKED(&pass->lock);
    if (pass->interruption != 0 || pass->next == pass->count)
        return NULL;
    return &pass->entries[pass->next++];
}

static void *work_through(void *argument)
{
    struct pass *pass = argument;
    struct job *job = pass->rules.job;
    for (const struct entry *entry; (entry = take_entry(pass));) {
        struct error error = {0};
        int result = job_check(job);
        if (result == 0)
            result = repair_stripe(&pass->rules, entry->stripe, &error);
        job_advance(job, entry->bytes);

        LOCKED(&pass->lock);
        if (job_interrupted(result)) {
            pass->interruption = result;
            continue;
        }
        /* Even after success: a stripe that is still wanted must not be tried without end. */
        note_setback(job, entry->stripe);
        if (result < 0)
            error_format(&pass->failure, result, "%s",
                         error.message[0] != '\0' ? error.message : strerror(-result));
    }
    return NULL;
}

static void run_pass(struct pass *pass)
{
    size_t wanted = MIN(MIN(pass->count, (pass->rules.disk_list.usable + 1) / 2 + 1), THREADS_MAX);
    pthread_t threads[THREADS_MAX];
    size_t started = 0;
    mutex_init(&pass->lock, RANK_REPAIR_PASS);
    while (started + 1 < wanted &&
           thread_start(&threads[started], "repair", work_through, pass) == 0)
        started++;
    work_through(pass);
    while (started > 0)
        thread_join(threads[--started]);
    mutex_destroy(&pass->lock);
}

/* Keeps the setbacks of only the stripes that are still wanted. */
static void drop_settled_setbacks(const struct repair_rules *rules)
{
    struct upkeep *upkeep = rules->job->upkeep;
    AUTO(free) struct stripe_info *stripe = NEW(struct stripe_info);
    struct map kept = {0};
    MAP_EACH (slot, &upkeep->setbacks) {
        if (pool_stripe_info(upkeep->pool, slot->key, stripe) == 0 && repair_wanted(rules, stripe))
            map_put(&kept, slot->key, slot->value);
        else
            free(slot->value);
    }
    map_free(&upkeep->setbacks);
    upkeep->setbacks = kept;
}

static void publish_outcome(const struct pass *pass)
{
    struct upkeep *upkeep = pass->rules.job->upkeep;
    if (pass->failure.code < 0)
        log_warning("repair: %s", pass->failure.message);
    LOCKED(&upkeep->lock);
    if (pass->failure.code < 0 || upkeep->setbacks.count == 0)
        snprintf(upkeep->repair_error, sizeof upkeep->repair_error, "%s", pass->failure.message);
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

/* Returns 1 if it had anything to do. */
static int repair_once(struct job *job, struct error *error)
{
    struct pass pass = {.rules = repair_rules_for(job)};
    AUTO_DISK_LIST struct disk_list disk_list = pass.rules.disk_list;
    await_missing_disks(&pass.rules);
    plan(&pass);
    AUTO(free) struct entry *entries = pass.entries;
    if (entries)
        run_pass(&pass);
    drop_settled_setbacks(&pass.rules);
    publish_outcome(&pass);
    TRY(pass.interruption);
    if (!entries)
        return 0;
    TRY(volume_commit(job->upkeep->volume, error));
    return 1;
}

int repair_task(struct job *job, struct error *error)
{
    struct upkeep *upkeep = job->upkeep;
    if (upkeep->repair_era != job->era || job->kind == JOB_COMMAND) {
        upkeep->repair_era = job->era;
        repair_forget_setbacks(upkeep);
        TRY(volume_recheck_damage(upkeep->volume));
    }
    /* What is written during a pass may be degraded too; later rounds see to a steady flow. */
    int result = repair_once(job, error);
    if (result > 0)
        result = repair_once(job, error);
    return MIN(result, 0);
}
