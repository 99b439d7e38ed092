/*
 * Compaction. Segments are never overwritten, so deleted and replaced bytes stay until their whole
 * stripe is dead. This copies the live bytes out of the stripes that are most dead, in batches, and
 * the commit after each batch frees them.
 *
 * How much of a stripe must be dead depends on who asks: half in the background, a fifth once the
 * pool is about 90% full, and 3% for a command or for a writer that has found no space. That writer
 * compacts on its own thread, one stripe at a time, in the space that the pool keeps for this
 * (invariant 14), and no job rests meanwhile.
 *
 * Candidates are chosen by the map's live counts, which cost no I/O but count shared bytes once for
 * each clone. So each is checked against the extents before it is copied, and one that proves not
 * worth while is remembered. Nothing here fetches from the backup, since a writer may be waiting
 * for the lock (invariant 6).
 */
#include <errno.h>

#include "backend/upkeep/adaptive/adaptive.h"
#include "backend/upkeep/jobs/move.h"
#include "backend/upkeep/space/compactor.h"

/* More than a chunk's header, which is not live but comes back with every copy of the chunk. */
#define EXTENT_OVERHEAD_BYTES 48
/* Less than this is what padding takes, and would be back after the move. */
#define LEAST_BYTES (8 * KIB)
#define LEAST_SHARE 0.03
#define BATCH_BYTES (64 * MIB)
#define BATCH_SEGMENTS 16

struct thresholds {
    double least_share;     /* of a stripe, that compacting it must free */
    uint64_t sealing_bytes; /* that it must free if it is still open; 0 leaves those alone */
    bool thorough;          /* looks for dead bytes that sharing hides from the live counts */
    uint64_t batch_bytes;   /* live bytes that may be copied before a commit frees anything */
};

struct candidate {
    uint64_t stripe;
    uint64_t live_bytes;
    double share;
};

struct compaction {
    struct compactor *compactor;
    struct job *job;
    struct thresholds thresholds;
    uint64_t copies;
    struct candidate *candidates;
    size_t count;
    size_t next;
    struct stripe_info stripe;
    struct contents contents;
};

void compactor_init(struct compactor *compactor, struct scheduler *scheduler)
{
    *compactor = (struct compactor){.scheduler = scheduler};
    mutex_init(&compactor->lock, RANK_COMPACTOR);
}

void compactor_destroy(struct compactor *compactor)
{
    map_free(&compactor->dense);
    mutex_destroy(&compactor->lock);
}

static void compaction_free(struct compaction *compaction)
{
    free(compaction->candidates);
    free(compaction);
}
DEFINE_AUTO(compaction_free)

/* What a moved byte will take up. Where a code takes more than copies, it will be coded again. */
static double cost_of_byte(const struct compaction *compaction, const struct stripe_info *stripe)
{
    uint64_t data_bytes = 0;
    for (size_t i = 0; i < stripe->k; i++)
        data_bytes += stripe->shards[i].blocks * SHARD_BLOCK_BYTES;
    double coded =
        stripe->n > 2 ? (double)stripe_stored_bytes(stripe) / (double)MAX(data_bytes, 1) : 0;
    return MAX((double)compaction->copies, coded);
}

/* The share of a stripe that rewriting `live_bytes` frees, or 0 if that is not worth while. */
static double gain(const struct compaction *compaction, const struct stripe_info *stripe,
                   uint64_t live_bytes)
{
    uint64_t stored = stripe_stored_bytes(stripe) / SHARD_BLOCK_BYTES * POOL_BLOCK_PAYLOAD;
    double cost = cost_of_byte(compaction, stripe);
    double needed = (double)live_bytes * cost;
    uint64_t least_bytes = stripe->settled ? LEAST_BYTES : compaction->thresholds.sealing_bytes;
    if ((double)stored < needed + (double)least_bytes * cost)
        return 0;
    double share = 1 - needed / (double)stored;
    return share >= compaction->thresholds.least_share ? share : 0;
}

/*
 * A stripe that was looked into is remembered by its live count and by how demanding the thresholds
 * were, so that it costs no more queries until either changes.
 */
static void *dense_mark(const struct compaction *compaction, const struct contents *contents)
{
    uint64_t sum = (uint64_t)(compaction->thresholds.least_share * 1000);
    for (size_t i = 0; i < contents->count; i++) {
        struct segment_info segment;
        if (pool_segment_info(compaction->job->pool, contents->segments[i], &segment) == 0)
            sum = (sum * 1000003 + segment.live_bytes) * 1000003 + segment.length;
    }
    return (void *)(uintptr_t)(sum << 1 | 1); /* NOLINT(performance-no-int-to-ptr) */
}

static bool known_dense(const struct compaction *compaction, uint64_t stripe)
{
    void *mark = dense_mark(compaction, &compaction->contents);
    LOCKED(&compaction->compactor->lock);
    return map_get(&compaction->compactor->dense, stripe) == mark;
}

static void remember_dense(const struct compaction *compaction, uint64_t stripe)
{
    void *mark = dense_mark(compaction, &compaction->contents);
    LOCKED(&compaction->compactor->lock);
    map_put(&compaction->compactor->dense, stripe, mark);
}

static int compare_candidates(const void *first, const void *second)
{
    const struct candidate *a = first;
    const struct candidate *b = second;
    if (a->share != b->share)
        return a->share > b->share ? -1 : 1;
    return a->stripe < b->stripe ? -1 : 1;
}

static struct compaction *plan(struct compactor *compactor, struct job *job,
                               struct thresholds thresholds)
{
    struct compaction *compaction = NEW(struct compaction);
    compaction->compactor = compactor;
    compaction->job = job;
    compaction->thresholds = thresholds;
    compaction->copies = (uint64_t)settings_integer(job->settings, "copies");

    uint64_t total_bytes = 0;
    bool skips_coded = job->kind == JOB_BACKGROUND && adaptive_in_transition(job->volume);
    AUTO(walk_end) struct walk *walk = walk_begin(job->pool);
    while (walk_next(walk)) {
        const struct stripe_info *stripe = &walk->stripe;
        if (stripe->available < stripe->k || !(stripe->settled || thresholds.sealing_bytes > 0) ||
            (stripe->k > 1 && skips_coded))
            continue;
        stripe_contents(job->pool, stripe, &compaction->contents);
        uint64_t live_bytes = compaction->contents.live_bytes;
        struct candidate candidate = {stripe->id, live_bytes, gain(compaction, stripe, live_bytes)};
        /* An empty one goes by itself, once it is sealed and no view holds it. */
        if ((live_bytes == 0 && stripe->settled) ||
            (candidate.share == 0 && !thresholds.thorough) || known_dense(compaction, stripe->id))
            continue;
        APPEND(compaction->candidates, compaction->count, candidate);
        total_bytes += candidate.share > 0 ? live_bytes : 0;
    }
    if (compaction->count > 0) {
        qsort(compaction->candidates, compaction->count, sizeof(struct candidate),
              compare_candidates);
        job_plan(job, "compact", total_bytes);
    }
    /* Marks outlive their stripes, so they are dropped when they outnumber them. */
    LOCKED(&compactor->lock);
    if (compactor->dense.count > 2 * walk->count)
        map_free(&compactor->dense);
    return compaction;
}

/* Loads a candidate into `compaction` and checks it against the extents. */
static int confirm(struct compaction *compaction, uint64_t id, bool *worth, struct error *error)
{
    *worth = false;
    if (pool_stripe_info(compaction->job->pool, id, &compaction->stripe) < 0)
        return 0;
    stripe_contents(compaction->job->pool, &compaction->stripe, &compaction->contents);
    uint64_t needed = 0;
    for (size_t i = 0; i < compaction->contents.count; i++) {
        uint64_t bytes;
        size_t runs;
        TRY(volume_segment_live(compaction->job->volume, compaction->contents.segments[i], &bytes,
                                &runs));
        needed += bytes + runs * EXTENT_OVERHEAD_BYTES;
    }
    if (gain(compaction, &compaction->stripe, needed) == 0) {
        remember_dense(compaction, id);
        return 0;
    }
    int result = move_settle(compaction->job, &compaction->stripe, error);
    *worth = true;
    return result == -ESTALE ? 0 : result;
}

struct batch {
    uint64_t segments[BATCH_SEGMENTS + STRIPE_SHARDS_MAX];
    size_t count;
    size_t first; /* of the candidates */
    uint64_t live_bytes;
    enum pool_stream stream;
};

/* Stripes that are copied together have their files' pieces put side by side again. */
static int gather(struct compaction *compaction, struct batch *batch, struct error *error)
{
    ASSERT_LOCKED(&compaction->job->scheduler->rewriting);
    const struct contents *contents = &compaction->contents;
    *batch = (struct batch){.first = compaction->next};
    for (; compaction->next < compaction->count; compaction->next++) {
        const struct candidate *candidate = &compaction->candidates[compaction->next];
        bool full = batch->count >= BATCH_SEGMENTS ||
                    batch->live_bytes + candidate->live_bytes > compaction->thresholds.batch_bytes;
        if (batch->count > 0 && full)
            break;
        TRY(job_check(compaction->job));
        bool worth;
        TRY(confirm(compaction, candidate->stripe, &worth, error));
        if (!worth)
            continue;
        if (batch->count > 0 && contents->stream != batch->stream)
            break;
        for (size_t i = 0; i < contents->count; i++)
            batch->segments[batch->count++] = contents->segments[i];
        batch->live_bytes += candidate->live_bytes;
        batch->stream = contents->stream;
    }
    return 0;
}

/* Clears `found` if there was nothing left to try. */
static int compact_batch(struct compaction *compaction, bool *found, struct error *error)
{
    struct job *job = compaction->job;
    LOCKED(&job->scheduler->rewriting);
    struct batch batch;
    TRY(gather(compaction, &batch, error));
    *found = batch.count > 0;
    if (!*found)
        return 0;
    bool lost;
    TRY(move_live(job, batch.segments, batch.count, batch.stream, false, &lost, error));
    job_advance(job, batch.live_bytes);
    /* Bytes that cannot be had keep their stripes, and are not tried again and again. */
    for (size_t i = batch.first; lost && i < compaction->next; i++) {
        uint64_t id = compaction->candidates[i].stripe;
        if (pool_stripe_info(job->pool, id, &compaction->stripe) < 0)
            continue;
        stripe_contents(job->pool, &compaction->stripe, &compaction->contents);
        remember_dense(compaction, id);
    }
    return 0;
}

/* The less room is left, the more copying a freed byte is worth. */
static struct thresholds choose_thresholds(struct job *job)
{
    struct thresholds thresholds = {.least_share = 0.5};
    if (job->kind == JOB_COMMAND)
        thresholds = (struct thresholds){LEAST_SHARE, LEAST_BYTES, .thorough = true};

    /* Asking the disks could wake them, so this goes by their space as last seen. */
    AUTO_DISK_LIST struct disk_list disk_list = disk_list_take(job->pool);
    uint64_t free_bytes = 0;
    uint64_t used_bytes = 0;
    for (size_t i = 0; i < disk_list.count; i++) {
        free_bytes += disk_usable(&disk_list.disks[i]) ? disk_list.disks[i].free_bytes : 0;
        used_bytes += disk_list.disks[i].used_bytes;
    }
    thresholds.batch_bytes = MIN(BATCH_BYTES, free_bytes / 8);
    if (job->kind == JOB_COMMAND)
        return thresholds;
    if (free_bytes < used_bytes / 8)
        thresholds.least_share = 0.2;
    if (job_quiet_for(job, 10 * SECOND_NS))
        thresholds.sealing_bytes = MIB;
    else
        job_due(job, clock_now_ns() + 15 * SECOND_NS);
    return thresholds;
}

int compact_task(struct compactor *compactor, struct job *job, struct error *error)
{
    if (!move_is_safe(job))
        return 0;
    AUTO(compaction_free)
    struct compaction *compaction = plan(compactor, job, choose_thresholds(job));
    int result = 0;
    for (bool found = true; result == 0 && found && !job_slice_over(job);)
        result = compact_batch(compaction, &found, error);
    /* Views may hold what was emptied. A writer that needs the room makes them let go. */
    return result == -ENOSPC ? 0 : result;
}

/* One stripe at a time, as that is what the space kept for upkeep is sure to hold. */
static int reclaim(struct compactor *compactor, struct job *job, bool thorough, bool *found)
{
    struct thresholds thresholds = {LEAST_SHARE, LEAST_BYTES, .thorough = thorough};
    AUTO(compaction_free) struct compaction *compaction = plan(compactor, job, thresholds);
    TRY(compact_batch(compaction, found, NULL));
    return *found ? volume_settle(job->volume, true, NULL) : 0;
}

bool compact_reclaim(void *context)
{
    struct compactor *compactor = context;
    AUTO_JOB struct job job = {.scheduler = compactor->scheduler, .kind = JOB_RECLAIM};
    job_begin(&job);
    scheduler_hurry(job.scheduler, true);
    bool found;
    int result = reclaim(compactor, &job, false, &found);
    if (result == 0 && !found)
        result = reclaim(compactor, &job, true, &found);
    scheduler_hurry(job.scheduler, false);
    return result == 0 && found;
}
