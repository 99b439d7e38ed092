/*
 * Scrubbing: reads every copy of everything, and rewrites what is bad from what is good, so that a
 * bad block is found while it still has a sound partner.
 *
 * A scrub goes through the stripes in order of id, up to the newest that there was at its start,
 * and then the labels and the metadata. The background one stores its place after each slice, so it
 * goes on after a restart. A shard that cannot be healed becomes stale, which is work for repair.
 *
 * A scrub counts as finished only if it has read everything (invariant 12). If a disk was away it
 * is held: it goes back to the first stripe that it skipped once the configuration changes.
 */
#include <errno.h>

#include "backend/base/log.h"
#include "backend/upkeep/jobs/disk_list.h"
#include "backend/upkeep/jobs/move.h"
#include "backend/upkeep/jobs/throttle.h"
#include "backend/upkeep/safety/safety.h"
#include "backend/upkeep/safety/scrub.h"

#define RECORD_NAME "upkeep.scrub"
#define RECORD_VERSION 1

struct outcome {
    int64_t began_ns;
    int64_t finished_ns; /* 0 if it has not */
    uint64_t bad_blocks;
    uint64_t healed_blocks;
};

/* Kept in the database. */
struct record {
    struct outcome last;
    struct outcome current; /* of the background scrub; began_ns is 0 if there is none */
    uint64_t next_stripe;
    uint64_t end_stripe;    /* later ones were written after it began */
    uint64_t first_skipped; /* the first stripe with a shard whose disk was away, or 0 */
};

static void put_outcome(struct buffer *buffer, const struct outcome *outcome)
{
    buffer_put_u64(buffer, (uint64_t)outcome->began_ns);
    buffer_put_u64(buffer, (uint64_t)outcome->finished_ns);
    buffer_put_u64(buffer, outcome->bad_blocks);
    buffer_put_u64(buffer, outcome->healed_blocks);
}

static void take_outcome(struct cursor *cursor, struct outcome *outcome)
{
    outcome->began_ns = (int64_t)cursor_u64(cursor);
    outcome->finished_ns = (int64_t)cursor_u64(cursor);
    outcome->bad_blocks = cursor_u64(cursor);
    outcome->healed_blocks = cursor_u64(cursor);
}

static int save(struct volume *volume, const struct record *record)
{
    AUTO_BUFFER struct buffer value = {0};
    buffer_put_u8(&value, RECORD_VERSION);
    put_outcome(&value, &record->last);
    put_outcome(&value, &record->current);
    buffer_put_u64(&value, record->next_stripe);
    buffer_put_u64(&value, record->end_stripe);
    buffer_put_u64(&value, record->first_skipped);
    return volume_put_value(volume, VOLUME_COUNTS, RECORD_NAME, value.data, value.length);
}

/* Without a record that it understands, the pool counts as never scrubbed. */
static struct record load(struct volume *volume)
{
    struct record record = {0};
    AUTO_BUFFER struct buffer value = {0};
    if (volume_get_value(volume, RECORD_NAME, &value) < 0)
        return record;
    struct cursor cursor = cursor_over(value.data, value.length);
    uint8_t version = cursor_u8(&cursor);
    take_outcome(&cursor, &record.last);
    take_outcome(&cursor, &record.current);
    record.next_stripe = cursor_u64(&cursor);
    record.end_stripe = cursor_u64(&cursor);
    record.first_skipped = cursor.left ? cursor_u64(&cursor) : 0;
    return cursor.failed || version != RECORD_VERSION ? (struct record){0} : record;
}

static int64_t period_after(struct pool *pool, int64_t since_ns)
{
    int64_t period_ns = settings_integer(pool_settings(pool), "scrub.period");
    if (period_ns == 0)
        return NEVER;
    /* A time in the future came from a wrong clock, and must not put scrubs off for years. */
    if (since_ns > clock_now_ns() + DAY_NS)
        return 0;
    return since_ns + MIN(period_ns, NEVER - since_ns);
}

static int64_t due_ns(struct pool *pool, const struct record *record)
{
    int64_t since_ns = record->last.finished_ns;
    if (since_ns == 0) {
        AUTO_DISK_LIST struct disk_list disk_list = disk_list_take(pool);
        since_ns = disk_list.disks[0].added_ns;
    }
    return period_after(pool, since_ns);
}

static void count(struct job *job, struct outcome *outcome, const struct upkeep_tally *tally)
{
    outcome->bad_blocks += tally->bad_blocks;
    outcome->healed_blocks += tally->healed_blocks;
    job_count(job, tally);
}

static int scrub_metadata(struct job *job, struct outcome *outcome, struct error *error)
{
    int labels = pool_check_labels(job->pool);
    if (labels < 0)
        return error_system(error, labels, "cannot check the labels");
    struct meta_scrub_result result = {0};
    TRY(meta_scrub(volume_meta(job->volume), true, job->progress, &result, error));
    count(job, outcome,
          &(struct upkeep_tally){.checked_bytes = result.checked_bytes,
                                 .bad_blocks = result.bad_pages + (uint64_t)labels,
                                 .healed_blocks = result.healed_pages + (uint64_t)labels});
    return 0;
}

static void note_skipped(struct job *job, struct record *record, uint64_t stripe, uint64_t shards)
{
    if (shards > 0 && !record->first_skipped)
        record->first_skipped = stripe;
    job_count(job, &(struct upkeep_tally){.skipped_shards = shards});
}

/* Blocks that no shard can supply may be dead, or in the backup; if not, this records whose. */
static int rescue(struct job *job, struct stripe_info *stripe, struct upkeep_tally *tally,
                  struct error *error)
{
    struct contents contents;
    stripe_contents(job->pool, stripe, &contents);
    TRY(move_settle(job, stripe, error));
    bool lost;
    TRY(move_live(job, contents.segments, contents.count, contents.stream, true, &lost, error));
    if (!lost)
        tally->healed_blocks = tally->bad_blocks;
    return 0;
}

static int scrub_stripe(struct job *job, struct stripe_info *stripe, struct record *record,
                        struct error *error)
{
    /* With too few shards to compare, it is in the hands of repair. */
    if (stripe->available < stripe->k) {
        for (uint32_t i = 0; i < stripe->n; i++)
            note_skipped(job, record, stripe->id, !stripe->shards[i].stale);
        return 0;
    }
    struct throttle throttle;
    throttle_init(&throttle, job);
    struct scrub_result result = {0};
    TRY(pool_scrub(job->pool, stripe->id, true, &throttle.hook, &result));
    struct upkeep_tally tally = {.checked_bytes = result.checked_bytes,
                                 .bad_blocks = result.bad_blocks,
                                 .healed_blocks = result.healed_blocks};
    note_skipped(job, record, stripe->id, result.skipped_shards);
    int rescued = result.lost_codewords > 0 ? rescue(job, stripe, &tally, error) : 0;
    count(job, &record->current, &tally);
    return rescued;
}

static void begin(struct job *job, struct record *record)
{
    size_t count = 0;
    AUTO(free) uint64_t *ids = pool_stripe_ids(job->pool, &count);
    record->current = (struct outcome){.began_ns = clock_now_ns()};
    record->next_stripe = record->first_skipped = 0;
    record->end_stripe = count > 0 ? ids[count - 1] + 1 : 0;
}

static void show_plan(struct job *job, const struct record *record)
{
    uint64_t total_bytes = 0;
    uint64_t done_bytes = 0;
    AUTO(walk_end) struct walk *walk = walk_begin(job->pool);
    while (walk_next(walk) && walk->stripe.id < record->end_stripe) {
        total_bytes += stripe_stored_bytes(&walk->stripe);
        if (walk->stripe.id < record->next_stripe)
            done_bytes = total_bytes;
    }
    job_plan(job, "scrub", total_bytes);
    job_advance(job, done_bytes);
}

/*
 * Goes on from record->next_stripe. At the end, the current scrub becomes the last one; but if it
 * has skipped anything, it goes back to there and sets `held`.
 */
static int proceed(struct job *job, struct record *record, bool *held, struct error *error)
{
    *held = false;
    show_plan(job, record);
    AUTO(walk_end) struct walk *walk = walk_begin(job->pool);
    while (walk_next(walk) && walk->stripe.id < record->end_stripe) {
        if (walk->stripe.id < record->next_stripe)
            continue;
        if (job_slice_over(job))
            return 0;
        TRY(job_check(job));
        job_advance(job, stripe_stored_bytes(&walk->stripe));
        int result = scrub_stripe(job, &walk->stripe, record, error);
        /* One stripe that has gone, or finds no room, must not keep the rest from being checked. */
        if (result != -ESTALE && result != -ENOSPC)
            TRY(result);
        record->next_stripe = walk->stripe.id + 1;
    }
    TRY(scrub_metadata(job, &record->current, error));
    if (record->first_skipped) {
        record->next_stripe = record->first_skipped;
        record->first_skipped = 0;
        *held = true;
        return 0;
    }
    record->last = record->current;
    record->last.finished_ns = clock_now_ns();
    record->current = (struct outcome){0};
    if (record->last.bad_blocks > 0)
        log_warning("scrub found %ju bad blocks and healed %ju", (uintmax_t)record->last.bad_blocks,
                    (uintmax_t)record->last.healed_blocks);
    return 0;
}

int scrub_task(struct safety *safety, struct job *job, struct error *error)
{
    if (job->kind != JOB_BACKGROUND)
        return 0;
    struct record record = load(job->volume);
    int64_t start_ns = due_ns(job->pool, &record);
    if (start_ns == NEVER || (record.current.began_ns == 0 && start_ns > clock_now_ns())) {
        job_due(job, start_ns);
        return 0;
    }
    /* It waits for the disks to change. If they do not, the others still get their next scrub. */
    int64_t again_ns = period_after(job->pool, record.current.began_ns);
    bool held = record.current.began_ns != 0 && safety->scrub_held_version == job->config_version;
    if (held && again_ns > clock_now_ns()) {
        job_due(job, again_ns);
        return 0;
    }
    if (record.current.began_ns == 0 || held)
        begin(job, &record);
    int64_t finished_ns = record.last.finished_ns;
    int result = proceed(job, &record, &held, error);
    safety->scrub_held_version = held ? job->config_version : 0;
    /* A scrub on request may have finished meanwhile. */
    if (load(job->volume).last.finished_ns == finished_ns)
        TRY(save(job->volume, &record));
    job_due(job, 0);
    return result;
}

int scrub_all(struct job *job, struct error *error)
{
    TRY(volume_commit(job->volume, error));
    struct record record = load(job->volume);
    begin(job, &record);
    bool held;
    int result = proceed(job, &record, &held, error);
    if (result == 0)
        result = save(job->volume, &record);
    if (result < 0 && error && error->message[0] == '\0')
        return error_system(error, result, "the scrub did not finish");
    return result;
}

struct scrub_status scrub_status(struct volume *volume)
{
    struct record record = load(volume);
    return (struct scrub_status){.finished_ns = record.last.finished_ns,
                                 .due_ns = due_ns(volume_pool(volume), &record),
                                 .bad_blocks = record.last.bad_blocks,
                                 .healed_blocks = record.last.healed_blocks};
}
