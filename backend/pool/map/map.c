#include "backend/pool/map/map.h"

#include <errno.h>
#include <string.h>

#include "backend/base/clock.h"
#include "backend/base/random.h"
#include "backend/pool/history/vouch.h"

#define ID_STEP_MAX 1024
#define ID_LEAP_MAX ((uint64_t)1 << 30)

uint64_t layout_new_id(struct pool *pool)
{
    /* By the clock, so that neither a crash nor another half of the pool repeats an id. */
    uint64_t now = MAX(clock_now_ns() / MICROSECOND_NS, FILE_FIRST_SHARD);
    /* Behind a clock that was once ahead, only chance keeps them apart. */
    uint64_t last = pool->counters.last_file;
    bool far_behind = now + MINUTE_NS / MICROSECOND_NS < last;
    if (now <= last)
        now = last + 1 + random_u64() % (far_behind ? ID_LEAP_MAX : ID_STEP_MAX);
    pool->counters.last_file = now;
    return now;
}

static void mark(struct map *set, uint64_t id)
{
    map_put(set, id, set);
}

struct shard *shard_get(struct pool *pool, struct disk *disk, uint64_t file)
{
    struct shard *shard = disk ? map_get(&disk->shards, file) : NULL;
    if (!shard) {
        shard = NEW(struct shard);
        *shard = (struct shard){.disk = disk, .file = file, .serial = ++pool->last_serial};
        shard->stale = !disk;
        if (disk)
            map_put(&disk->shards, file, shard);
    }
    REQUIRE(!shard->unlink);
    shard->references++;
    return shard;
}

void shard_allocate(struct shard *shard, uint64_t blocks)
{
    if (shard->disk)
        shard->disk->info.used_bytes += (blocks - shard->allocated_blocks) * BLOCK_BYTES;
    shard->allocated_blocks = blocks;
}

static void shard_free(struct shard *shard)
{
    shard_allocate(shard, 0);
    if (shard->disk)
        map_remove(&shard->disk->shards, shard->file);
    drive_io_release(shard->unlink);
    free(shard);
}

void shard_release(struct pool *pool, struct shard *shard)
{
    if (!shard || --shard->references > 0)
        return;
    proof_settle(shard);
    struct drive *drive = disk_drive(shard->disk);
    if (!drive || drive_is_read_only(drive) || pool->closing || pool->read_only) {
        shard_free(shard); /* A later sweep finds the file. */
        return;
    }
    shard->unlink =
        drive_submit(drive, (struct drive_request){.kind = DRIVE_UNLINK, .file = shard->file});
    TAILQ_INSERT_TAIL(&pool->dying, shard, link);
}

void shard_reap(struct pool *pool, bool wait)
{
    for (;;) {
        AUTO(drive_io_release) struct job *pending = NULL;
        for (struct shard *shard = TAILQ_FIRST(&pool->dying), *next; shard; shard = next) {
            next = TAILQ_NEXT(shard, link);
            if (!drive_io_done(shard->unlink)) {
                drive_io_release(pending);
                pending = drive_io_retain(shard->unlink);
                continue;
            }
            shard->disk->info.needs_sweep |= drive_io_wait(shard->unlink) < 0;
            TAILQ_REMOVE(&pool->dying, shard, link);
            shard_free(shard);
        }
        if (!wait || !pending)
            return;
        UNLOCKED(pool, drive_io_wait(pending));
    }
}

bool shard_available(const struct shard *shard)
{
    return !shard->stale && disk_drive(shard->disk) && shard->disk->info.traits.role != DISK_FAILED;
}

static void mark_if_holder(struct pool *pool, struct stripe *stripe, const struct shard *shard)
{
    for (uint32_t i = 0; i < stripe->n; i++)
        if (stripe->shards[i] == shard)
            mark(&pool->dirty_stripes, stripe->id);
}

void shard_set_stale(struct pool *pool, struct shard *shard, bool stale)
{
    if (shard->stale == stale)
        return;
    shard->stale = stale;
    proof_settle(shard);
    struct segment *segment = map_get(&pool->segments, shard->file);
    if (segment && segment->stripe->k == 1 && shard->references == 1) {
        mark_if_holder(pool, segment->stripe, shard);
    } else {
        MAP_EACH (slot, &pool->stripes)
            mark_if_holder(pool, slot->value, shard);
    }
    if (stale && segment && segment->intake) {
        segment->intake->hurt |= segment->length > segment->intake->durable_length;
        pool->topology++;
    }
    pool_notify(pool);
}

void shard_note_write_error(struct pool *pool, struct shard *shard)
{
    if (shard->disk && !shard->stale) {
        shard->disk->info.write_errors++;
        shard->disk->dirty = true;
    }
    shard_set_stale(pool, shard, true);
}

struct stripe *stripe_new(uint64_t id, enum stripe_layout layout, uint32_t k, uint32_t n)
{
    struct stripe *stripe = memory_zeroed(1, sizeof *stripe + (n + k) * sizeof(void *));
    *stripe = (struct stripe){.id = id, .layout = layout, .k = k, .n = n, .references = 1};
    stripe->segments = (struct segment **)(stripe->shards + n);
    return stripe;
}

struct stripe *stripe_retain(struct stripe *stripe)
{
    stripe->references++;
    return stripe;
}

void stripe_release(struct pool *pool, struct stripe *stripe)
{
    if (!stripe || --stripe->references > 0)
        return;
    for (uint32_t i = 0; i < stripe->n; i++)
        shard_release(pool, stripe->shards[i]);
    free(stripe);
}

void stripe_list_release(struct pool *pool, struct stripe_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        stripe_release(pool, list->stripes[i]);
    free(list->stripes);
    *list = (struct stripe_list){0};
}

uint64_t stripe_codewords(const struct stripe *stripe)
{
    uint64_t rows = 0;
    for (uint32_t i = 0; i < stripe->k; i++)
        rows = MAX(rows, stripe->shards[i]->blocks);
    return rows;
}

bool stripe_settled(const struct stripe *stripe)
{
    return !stripe->segments[0] || !stripe->segments[0]->intake;
}

void stripe_describe(const struct stripe *stripe, struct stripe_info *info)
{
    info->id = stripe->id;
    info->layout = stripe->layout;
    info->k = stripe->k;
    info->n = stripe->n;
    info->settled = stripe_settled(stripe);
    info->available = info->unverified = 0;
    for (uint32_t i = 0; i < stripe->n; i++) {
        const struct shard *shard = stripe->shards[i];
        info->shards[i] = (struct shard_info){.disk = shard->disk ? shard->disk->info.id : 0,
                                              .file = shard->file,
                                              .blocks = shard->blocks,
                                              .written = shard->written,
                                              .stale = shard->stale,
                                              .available = shard_available(shard)};
        info->available += info->shards[i].available;
        info->unverified += info->shards[i].available && shard->unverified;
        info->segments[i] = i < stripe->k && stripe->segments[i] ? stripe->segments[i]->id : 0;
    }
}

/* Its files outlive it until the commit that records this (invariant 1). */
static void retire(struct pool *pool, struct stripe *stripe)
{
    map_remove(&pool->stripes, stripe->id);
    mark(&pool->dirty_stripes, stripe->id);
    pool->stripes_by_parity[stripe->n - stripe->k]--;
    pool->heavy = true;
    APPEND(pool->retired.stripes, pool->retired.count, stripe);
}

void stripe_install(struct pool *pool, struct stripe *stripe)
{
    struct stripe *before = map_get(&pool->stripes, stripe->id);
    if (before) {
        for (uint32_t slot = 0; slot < stripe->k; slot++) {
            stripe->segments[slot] = TAKE(before->segments[slot]);
            if (stripe->segments[slot])
                stripe->segments[slot]->stripe = stripe;
        }
        retire(pool, before);
    }
    map_put(&pool->stripes, stripe->id, stripe);
    mark(&pool->dirty_stripes, stripe->id);
    if (pool->stripes_by_parity[stripe->n - stripe->k]++ == 0 && stripe->n - stripe->k > 1)
        pool->topology++; /* The metadata may need more mirrors. */
}

struct segment *segment_new(struct pool *pool, uint64_t id, enum pool_stream stream)
{
    struct segment *segment = NEW(struct segment);
    *segment = (struct segment){.id = id, .stream = stream, .born = pool->running_view};
    map_put(&pool->segments, id, segment);
    segment_resize(pool, segment, 0, 0);
    return segment;
}

static void leave_stripe(struct pool *pool, struct segment *segment)
{
    struct stripe *stripe = TAKE(segment->stripe);
    if (!stripe)
        return;
    stripe->segments[segment->slot] = NULL;
    for (uint32_t slot = 0; slot < stripe->k; slot++)
        if (stripe->segments[slot])
            return;
    retire(pool, stripe);
}

void segment_place(struct pool *pool, struct segment *segment, struct stripe *stripe, uint32_t slot)
{
    leave_stripe(pool, segment);
    segment->stripe = stripe;
    segment->slot = slot;
    stripe->segments[slot] = segment;
    mark(&pool->dirty_segments, segment->id);
}

void segment_resize(struct pool *pool, struct segment *segment, uint64_t length,
                    uint64_t live_bytes)
{
    pool->stored_bytes += length - segment->length;
    pool->live_bytes += MIN(live_bytes, length) - MIN(segment->live_bytes, segment->length);
    if (live_bytes == 0) {
        if (!map_put(&pool->empty_segments, segment->id, segment))
            segment->died = pool->running_view;
        pool->empties_changed = true;
    } else if (segment->live_bytes == 0) {
        map_remove(&pool->empty_segments, segment->id);
    }
    segment->length = length;
    segment->live_bytes = live_bytes;
    mark(&pool->dirty_segments, segment->id);
}

bool segment_held(const struct pool *pool, const struct segment *segment)
{
    return segment->length && segment->died > pool->published_view &&
           segment->died != segment->born;
}

void segment_delete(struct pool *pool, struct segment *segment)
{
    REQUIRE(segment->live_bytes == 0 && !segment->intake);
    segment_resize(pool, segment, 0, 0);
    leave_stripe(pool, segment);
    map_remove(&pool->empty_segments, segment->id);
    map_remove(&pool->segments, segment->id);
    pool->heavy = true;
    free(segment);
}

void segment_describe(const struct segment *segment, struct segment_info *info)
{
    *info = (struct segment_info){.id = segment->id,
                                  .stripe = segment->stripe->id,
                                  .slot = segment->slot,
                                  .stream = segment->stream,
                                  .sealed = segment->sealed,
                                  .length = segment->length,
                                  .live_bytes = segment->live_bytes};
}

void layout_free(struct pool *pool)
{
    REQUIRE(pool->closing);
    shard_reap(pool, true);
    stripe_list_release(pool, &pool->retired);
    stripe_list_release(pool, &pool->freeing);
    MAP_EACH (slot, &pool->stripes)
        stripe_release(pool, slot->value);
    MAP_EACH (slot, &pool->segments) {
        struct segment *segment = slot->value;
        free(segment->intake);
        free(segment);
    }
    map_free(&pool->stripes);
    map_free(&pool->segments);
    map_free(&pool->dirty_stripes);
    map_free(&pool->dirty_segments);
    map_free(&pool->empty_segments);
    map_free(&pool->short_segments);
}
