/*
 * Erasure codes the segments of cold data, and returns to copies those that are cold no more.
 *
 * In the block layout, k segments of about one length become the data shards of a stripe. Each
 * stays where one of its copies lies if it can, so that only parity is written. A short stripe that
 * a command made is widened once there are segments to fill it. In the flow layout each segment
 * becomes a stripe by itself.
 *
 * The old copies go only with the commit after the new stripe has been read back (invariant 9).
 * Without enough disks or room, the data stays as copies.
 */
#include <errno.h>

#include "backend/base/log.h"
#include "backend/base/numbers.h"
#include "backend/upkeep/adaptive/adaptive.h"
#include "backend/upkeep/classes/heat.h"
#include "backend/upkeep/jobs/move.h"
#include "backend/upkeep/jobs/throttle.h"

/* How far down the list to look for a segment that already lies on a disk, in stripes. */
#define LOOKAHEAD_STRIPES 4

struct candidate {
    uint64_t segment;
    uint64_t bytes;
    uint32_t disks[2]; /* where it lies whole */
    const struct redundancy_group *group;
    bool coded; /* in a short stripe */
    bool taken;
};

struct converter {
    struct job *job;
    struct redundancy_group *groups;
    size_t group_count;
    enum stripe_layout layout;
    bool in_transition; /* which widens stripes itself, under its cap */
    struct candidate *candidates;
    size_t count;
    struct map data_shards; /* by disk: how many it has got, as a pointer into `tally` */
    uint64_t tally[POOL_DISKS_MAX];
};

static int encode(struct job *job, const struct encoding *encoding, uint64_t bytes,
                  struct error *error)
{
    struct throttle throttle;
    throttle_init(&throttle, job);
    int result = pool_encode(job->pool, encoding, &throttle.hook, error);
    job_advance(job, bytes);
    /* Repair sees to a damaged segment, and the next round to one that was busy. */
    if (result == -ESTALE || result == -EBUSY || result == -EIO)
        return 0;
    TRY(result);
    job_count(job, &(struct upkeep_tally){.encoded_bytes = bytes});
    /* Only this lets the old copies go (invariant 9). */
    return volume_commit(job->volume, error);
}

static int back_to_copies(struct job *job, const struct stripe_info *stripe,
                          const struct segment_info *segment, struct error *error)
{
    struct placement placement = {.n = settings_integer(job->settings, "copies"),
                                  .shard_bytes = segment->length + segment->length / 256,
                                  .stream = segment->stream};
    if (stripe->layout == STRIPE_BLOCK && stripe->shards[segment->slot].available)
        placement.disks[0] = stripe->shards[segment->slot].disk;
    TRY(job_check(job));
    job_plan(job, "decode", segment->length);
    TRY(pool_place(job->pool, &placement));
    struct encoding copies = {STRIPE_BLOCK, 1, placement.n, &segment->id, placement.disks};
    return encode(job, &copies, segment->length, error);
}

static int warm_up(struct job *job, struct error *error)
{
    AUTO(walk_end) struct walk *walk = walk_begin(job->pool);
    while (walk_next(walk) && !job_slice_over(job)) {
        const struct stripe_info *stripe = &walk->stripe;
        for (uint32_t slot = 0; stripe->n > 2 && slot < stripe->k; slot++) {
            struct segment_info segment;
            if (pool_segment_info(job->pool, stripe->segments[slot], &segment) == 0 &&
                segment.stream != POOL_STREAM_COLD && segment.live_bytes > 0)
                TRY(back_to_copies(job, stripe, &segment, error));
        }
    }
    return 0;
}

/* The group that holds a segment, or if that keeps only copies, the largest that has a code. */
static const struct redundancy_group *group_for(const struct converter *converter,
                                                const struct stripe_info *stripe)
{
    const struct redundancy_group *best =
        redundancy_group_of(converter->groups, converter->group_count, stripe);
    if (best && scheme_width(best->scheme) > 2)
        return best;
    best = NULL;
    for (size_t i = 0; i < converter->group_count; i++) {
        const struct redundancy_group *group = &converter->groups[i];
        if (scheme_width(group->scheme) > 2 && (!best || group->disk_count > best->disk_count))
            best = group;
    }
    return best;
}

static void consider(struct converter *converter, const struct stripe_info *stripe, uint32_t slot)
{
    struct segment_info segment;
    const struct redundancy_group *group = group_for(converter, stripe);
    if (pool_segment_info(converter->job->pool, stripe->segments[slot], &segment) < 0 ||
        segment.stream != POOL_STREAM_COLD || segment.live_bytes == 0 || !group)
        return;
    bool coded = stripe->n > 2;
    if (coded && (converter->in_transition || stripe->layout != STRIPE_BLOCK ||
                  converter->layout != STRIPE_BLOCK || stripe->k >= group->scheme.data ||
                  stripe->available < stripe->n))
        return;
    /* Compaction is about to rewrite one that is mostly dead. */
    if (converter->job->kind == JOB_BACKGROUND && segment.live_bytes < segment.length / 2)
        return;
    struct candidate candidate = {
        .segment = segment.id, .bytes = segment.length, .group = group, .coded = coded};
    for (uint32_t i = 0; i < (stripe->k == 1 ? MIN(stripe->n, 2) : 1); i++)
        if (stripe->shards[slot + i].available)
            candidate.disks[i] = stripe->shards[slot + i].disk;
    APPEND(converter->candidates, converter->count, candidate);
}

/* Parity is as long as the longest data shard, so segments go with others of their size. */
static int longest_first(const void *left, const void *right)
{
    const struct candidate *a = left;
    const struct candidate *b = right;
    if (a->group != b->group)
        return a->group < b->group ? -1 : 1;
    if (a->bytes != b->bytes)
        return a->bytes > b->bytes ? -1 : 1;
    return a->segment < b->segment ? -1 : 1;
}

static void find_candidates(struct converter *converter)
{
    AUTO(walk_end) struct walk *walk = walk_begin(converter->job->pool);
    while (walk_next(walk)) {
        const struct stripe_info *stripe = &walk->stripe;
        for (uint32_t slot = 0;
             stripe->settled && stripe->available >= stripe->k && slot < stripe->k; slot++)
            consider(converter, stripe, slot);
    }
    if (converter->count)
        qsort(converter->candidates, converter->count, sizeof(struct candidate), longest_first);
}

static uint64_t *data_shards_of(struct converter *converter, uint32_t disk)
{
    uint64_t *count = map_get(&converter->data_shards, disk);
    if (!count) {
        count = &converter->tally[converter->data_shards.count % POOL_DISKS_MAX];
        map_put(&converter->data_shards, disk, count);
    }
    return count;
}

/* Swaps into place `slot` the disk with the fewest data shards, of those that hold the segment. */
static bool keep_in_place(struct converter *converter, const struct candidate *candidate,
                          struct placement *placement, uint32_t slot)
{
    uint32_t *best = NULL;
    for (uint32_t *disk = placement->disks + slot; disk < placement->disks + placement->n; disk++)
        if (ids_hold(candidate->disks, 2, *disk) &&
            (!best || *data_shards_of(converter, *disk) < *data_shards_of(converter, *best)))
            best = disk;
    if (!best)
        return false;
    uint32_t chosen = *best;
    *best = placement->disks[slot];
    placement->disks[slot] = chosen;
    (*data_shards_of(converter, chosen))++;
    return true;
}

/* Fills the data slots from `count` candidates, first with segments that need not be written again.
 */
static uint64_t pick(struct converter *converter, struct candidate *candidates, size_t count,
                     struct placement *placement, uint32_t k, uint64_t *segments)
{
    uint64_t bytes = 0;
    uint32_t filled = 0;
    for (int rewriting = 0; rewriting <= 1; rewriting++) {
        for (size_t i = 0, seen = 0; i < count && seen < LOOKAHEAD_STRIPES * k && filled < k; i++) {
            struct candidate *candidate = &candidates[i];
            seen += !candidate->taken;
            bool similar = candidate->bytes >= candidates[0].bytes - candidates[0].bytes / 8;
            if (candidate->taken ||
                !(rewriting || (similar && keep_in_place(converter, candidate, placement, filled))))
                continue;
            candidate->taken = true;
            segments[filled++] = candidate->segment;
            bytes += candidate->bytes;
        }
    }
    return bytes;
}

/* Makes one stripe of `width` segments. The first candidate is not taken yet. */
static int convert(struct converter *converter, struct candidate *candidates, size_t count,
                   uint32_t width, struct error *error)
{
    const struct redundancy_group *group = candidates->group;
    bool flows = converter->layout == STRIPE_FLOW && group->scheme.data > 1;
    uint32_t k = flows ? group->scheme.data : width;
    uint64_t shard_bytes = candidates->bytes / (flows ? k : 1);
    /* Even a short stripe is placed within a copyset of the full width. */
    struct placement placement = {.n = scheme_width(group->scheme),
                                  .shard_bytes =
                                      shard_bytes + shard_bytes / 256 + SHARD_BLOCK_BYTES,
                                  .stream = POOL_STREAM_COLD,
                                  .among = group->disks,
                                  .among_count = group->disk_count};
    TRY(job_check(converter->job));
    int result = pool_place(converter->job->pool, &placement);
    if (result < 0)
        return error_set(error, result, "a stripe needs %u disks that are online and have room",
                         placement.n);
    uint64_t segments[STRIPE_SHARDS_MAX] = {candidates->segment};
    uint64_t bytes = candidates->bytes;
    if (flows)
        candidates->taken = true;
    else
        bytes = pick(converter, candidates, count, &placement, k, segments);
    struct encoding encoding = {flows ? STRIPE_FLOW : STRIPE_BLOCK, k, k + group->scheme.parity,
                                segments, placement.disks};
    return encode(converter->job, &encoding, bytes, error);
}

static int convert_group(struct converter *converter, struct candidate *candidates, size_t count,
                         struct error *error)
{
    struct job *job = converter->job;
    uint32_t full = converter->layout == STRIPE_FLOW ? 1 : candidates->group->scheme.data;
    uint64_t total_bytes = 0;
    bool any_copies = false;
    for (size_t i = 0; i < count; i++) {
        total_bytes += candidates[i].bytes;
        any_copies |= !candidates[i].coded;
    }
    /* A short stripe costs more space than a full one, so the background waits for a full one. */
    bool finishes = job->kind == JOB_COMMAND && (any_copies || count >= full);
    if (count >= full || finishes)
        job_plan(job, "encode", total_bytes);
    for (size_t left = count, first = 0; left >= full || (left && finishes);) {
        if (job_slice_over(job))
            return 0;
        while (candidates[first].taken)
            first++;
        uint32_t width = MIN(left, full);
        TRY(convert(converter, candidates + first, count - first, width, error));
        left -= width;
    }
    return 0;
}

static int cool_down(struct heat *heat, struct converter *converter, struct error *error)
{
    TRY(adaptive_groups(converter->job->volume, &converter->groups, &converter->group_count));
    if (converter->job->kind == JOB_COMMAND) {
        pool_seal(converter->job->pool, POOL_STREAM_COLD);
        TRY(volume_commit(converter->job->volume, error));
    }
    find_candidates(converter);
    bool held_up = false;
    for (size_t first = 0, end = 0; first < converter->count; first = end) {
        while (end < converter->count &&
               converter->candidates[end].group == converter->candidates[first].group)
            end++;
        int result = convert_group(converter, converter->candidates + first, end - first, error);
        /* With a disk of the group away or full, the data simply stays as copies. */
        if (result != -ENOSPC) {
            TRY(result);
            continue;
        }
        if (!heat->cold_held_up)
            log_info("cold data stays as copies for now: %s", error->message);
        held_up = heat->cold_held_up = true;
    }
    heat->cold_held_up = held_up;
    return 0;
}

int cold_task(struct heat *heat, struct job *job, struct error *error)
{
    struct settings *settings = job->settings;
    if (settings_is(settings, "cold.scheme", "copies"))
        return 0;
    int result = warm_up(job, error);
    if (result != -ENOSPC)
        TRY(result);
    struct converter converter = {
        .job = job,
        .in_transition = adaptive_in_transition(job->volume),
        .layout = settings_is(settings, "cold.layout", "flow") ? STRIPE_FLOW : STRIPE_BLOCK};
    result = cool_down(heat, &converter, error);
    map_free(&converter.data_shards);
    free(converter.candidates);
    free(converter.groups);
    return result;
}
