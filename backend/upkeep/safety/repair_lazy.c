/*
 * Lazy repair, after Luby et al., for `repair.mode=lazy`. Rebuilding a coded stripe reads k shards
 * however many it lacks, so it is cheaper to let losses gather and repair them together.
 *
 * Coded stripes with shards to spare wait in a queue, the most damaged first, and the regulator
 * says how fast it moves. The queue is found from the map each time; only when it last moved is
 * stored. Copies, stripes near their limit, and those on a disk that is being drained do not wait:
 * they are repair.c's.
 */
#include <errno.h>
#include <math.h>

#include "backend/meta/tables/disk_facts.h"
#include "backend/model/live/regulator.h"
#include "backend/model/live/risk.h"
#include "backend/upkeep/safety/repair_stripe.h"
#include "backend/upkeep/safety/safety.h"

/* When the queue last moved, so that restarts do not hold it up. Empty while it is empty. */
#define CLOCK_NAME "repair.lazy-clock"

struct queue {
    struct scheme scheme; /* of the stripe at its head; shorter ones of that parity count with it */
    double bytes[STRIPE_SHARDS_MAX + 1];
    uint64_t head;
    double head_bytes;
};

struct failures {
    double *times;
    size_t count;
};

static double data_bytes(const struct stripe_info *stripe)
{
    return (double)stripe_shard_bytes(stripe) * stripe->k;
}

static void find_head(const struct repair_rules *rules, const struct map *stuck,
                      struct queue *queue)
{
    uint32_t least_spare = UINT32_MAX;
    AUTO(walk_end) struct walk *walk = walk_begin(rules->job->pool);
    while (walk_next(walk)) {
        const struct stripe_info *stripe = &walk->stripe;
        if (stripe->k == 1 || stripe->available < stripe->k ||
            stripe->available - stripe->k >= least_spare || map_get(stuck, stripe->id) ||
            !repair_wanted(rules, stripe))
            continue;
        least_spare = stripe->available - stripe->k;
        queue->scheme = (struct scheme){stripe->k, stripe->n - stripe->k};
        queue->head = stripe->id;
        queue->head_bytes = data_bytes(stripe);
    }
}

static void measure(const struct repair_rules *rules, struct queue *queue)
{
    AUTO(walk_end) struct walk *walk = walk_begin(rules->job->pool);
    while (walk_next(walk)) {
        const struct stripe_info *stripe = &walk->stripe;
        if (stripe->k > 1 && stripe->n - stripe->k == queue->scheme.parity &&
            stripe->available >= stripe->k)
            queue->bytes[stripe->n - stripe->available] += data_bytes(stripe);
    }
}

static int oldest_first(const void *left, const void *right)
{
    return (*(const double *)left > *(const double *)right) -
           (*(const double *)left < *(const double *)right);
}

static int load_failures(void *context, struct sql *sql)
{
    struct failures *failures = context;
    AUTO(free) struct disk_facts *facts = NULL;
    size_t count = 0;
    TRY(disk_facts_load(sql, &facts, &count));
    for (size_t i = 0; i < count; i++)
        if (facts[i].failed && facts[i].ended_ns)
            APPEND(failures->times, failures->count, (double)facts[i].ended_ns / SECOND_NS);
    if (failures->count)
        qsort(failures->times, failures->count, sizeof(double), oldest_first);
    return 0;
}

/* How long the head of the queue has to wait for its share of the rate. */
static int regulate(const struct repair_rules *rules, const struct queue *queue, int64_t *wait_ns)
{
    struct failures failures = {0};
    int result = volume_with_sql(rules->job->volume, VOLUME_READS, load_failures, &failures);
    struct regulator_history history = {.disks = rules->disk_list.count,
                                        .assumed_mttf = UNITS_YEAR_SECONDS / RISK_DISK_AFR,
                                        .failures = failures.times,
                                        .failure_count = failures.count,
                                        .now = (double)rules->now_ns / SECOND_NS};
    double rate = regulator_rate(&(struct regulator_queue){queue->scheme, queue->bytes}, &history);
    free(failures.times);
    /* The rate rises as the queue ages and disks fail, and is asked for again before then. */
    *wait_ns = (int64_t)(fmin(rate > 0 ? queue->head_bytes / rate : 0, 10 * UNITS_YEAR_SECONDS) *
                         SECOND_NS);
    return result;
}

static int set_clock(struct volume *volume, int64_t time_ns)
{
    uint8_t bytes[8];
    bytes_store_u64(bytes, time_ns);
    return volume_put_value(volume, VOLUME_COUNTS, CLOCK_NAME, time_ns ? bytes : NULL,
                            sizeof bytes);
}

static int get_clock(struct volume *volume, int64_t *time_ns)
{
    AUTO_BUFFER struct buffer value = {0};
    int result = volume_get_value(volume, CLOCK_NAME, &value);
    *time_ns = value.length == 8 ? (int64_t)bytes_load_u64(value.data) : 0;
    return result == -ENOENT ? 0 : result;
}

/* Stripes that could not be repaired. They lose their turn, so as not to hold up the rest. */
struct stuck {
    struct map stripes;
    struct error failure;
};

/* Tries the stripe at the head of the queue, and sets `tried`, if its time has come. */
static int advance(struct job *job, struct stuck *stuck, bool *tried, struct error *error)
{
    *tried = false;
    struct volume *volume = job->volume;
    struct repair_rules rules = repair_rules_for(job);
    AUTO_DISK_LIST struct disk_list disk_list = rules.disk_list;
    rules.lazy_turn = true;
    struct queue queue = {0};
    int64_t moved_ns;
    find_head(&rules, &stuck->stripes, &queue);
    TRY(get_clock(volume, &moved_ns));
    if (!queue.head)
        return moved_ns ? set_clock(volume, 0) : 0;
    if (!moved_ns || moved_ns > rules.now_ns) {
        moved_ns = rules.now_ns;
        TRY(set_clock(volume, moved_ns));
    }
    int64_t wait_ns;
    measure(&rules, &queue);
    TRY(regulate(&rules, &queue, &wait_ns));
    if (rules.now_ns < moved_ns + wait_ns) {
        job_due(job, MIN(moved_ns + wait_ns, rules.now_ns + DAY_NS));
        return 0;
    }
    *tried = true;
    struct stripe_info before;
    struct stripe_info after;
    job_plan(job, "repair", (uint64_t)queue.head_bytes);
    TRY(job_check(job));
    if (pool_stripe_info(job->pool, queue.head, &before) < 0)
        return 0;
    struct error cause = {0};
    int result = repair_stripe(&rules, queue.head, &cause);
    if (job_interrupted(result))
        return result;
    if (result < 0)
        error_format(&stuck->failure, result, "%s", cause.message);
    if (pool_stripe_info(job->pool, queue.head, &after) == 0 && after.available <= before.available)
        map_put(&stuck->stripes, queue.head, stuck);
    else
        TRY(set_clock(volume, moved_ns + wait_ns));
    return volume_commit(volume, error);
}

int repair_lazy_task(struct job *job, struct error *error)
{
    if (!settings_is(job->settings, "repair.mode", "lazy"))
        return 0;
    int result = 0;
    bool tried = true;
    struct stuck stuck = {0};
    /* The next slice would begin with the same stuck stripes, so they do not end this one. */
    for (size_t count = 0;
         result == 0 && tried && (stuck.stripes.count > count || !job_slice_over(job));) {
        count = stuck.stripes.count;
        result = advance(job, &stuck, &tried, error);
    }
    map_free(&stuck.stripes);
    TRY(result);
    return stuck.failure.code ? error_set(error, stuck.failure.code, "%s", stuck.failure.message)
                              : 0;
}
