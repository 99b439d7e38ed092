#include "backend/pool/codeword.h"

#include <errno.h>
#include <string.h>

#include "backend/base/clock.h"
#include "backend/base/log.h"
#include "backend/pool/erasure.h"
#include "backend/pool/io/readahead.h"
#include "backend/pool/map/map.h"

#define COPY_PATIENCE_NS SECOND_NS
#define FLOW_PATIENCE_NS (200 * MILLISECOND_NS)
#define AHEAD_WINDOWS 6
/* A copy is read from one disk alone, so its windows are this many times as long. */
#define COPY_WINDOW_FACTOR 2

enum block_state {
    BLOCK_UNREAD,
    BLOCK_GOOD,
    BLOCK_BAD,
    BLOCK_REBUILT
};

/* One shard's part in a read. */
struct part {
    struct shard *shard;
    struct drive *drive; /* NULL if it is offline */
    uint64_t blocks;
    size_t count; /* of the rows asked for, those that the file has */
    uint32_t salt;
    unsigned rank; /* lower is read sooner */
    bool stale;
    bool wanted;
    bool asked;
    bool healed; /* of all its bad blocks */
    bool shared; /* the slab is the cache's */
    int64_t result;
    struct job *job;
    struct io_buffer *buffer;
    uint8_t *data;
    uint8_t states[STEP_ROWS];
};

struct rows {
    struct pool *pool;
    struct rows_request request;
    uint32_t k;
    uint32_t n;
    int64_t patience_ns; /* 0 for no limit */
    struct scrub_result result;
    struct part parts[];
};

#define RANK_SLOW (1u << 20)
#define RANK_LAST_RESORT (1u << 21)

size_t rows_window(const struct stripe *stripe)
{
    size_t rows = STEP_ROWS;
    while (rows > 16 && rows * stripe->k > 8 * STEP_ROWS)
        rows /= 2;
    return rows;
}

static unsigned rank_of(const struct rows *rows, const struct shard *shard, uint32_t index)
{
    const struct disk *disk = shard->disk;
    unsigned rank = (DISK_LOCATION_MAX - disk->nearness) << 4;
    rank |= disk->info.traits.medium == DISK_SSD ? 0 : 4;
    rank |= rows->k > 1 && index >= rows->k ? 2 : 0;
    /* Equal copies take turns by segment, which spreads the load and keeps readahead useful. */
    rank |= (__builtin_parityll(shard->file) + index) & 1;
    if (rows->patience_ns && drive_delay_ns(disk->drive) > rows->patience_ns)
        rank |= RANK_SLOW;
    return rank | (shard_available(shard) ? 0 : RANK_LAST_RESORT);
}

struct rows *rows_begin(struct pool *pool, const struct rows_request *request)
{
    const struct stripe *stripe = request->stripe;
    REQUIRE(request->count > 0 && request->count <= STEP_ROWS);
    struct rows *rows = memory_zeroed(1, sizeof *rows + stripe->n * sizeof(struct part));
    *rows = (struct rows){.pool = pool, .request = *request, .k = stripe->k, .n = stripe->n};
    /* In the block layout, a slow disk is most often spinning up: let the rest sleep. */
    if (request->hurried && (stripe->k == 1 || stripe->layout == STRIPE_FLOW))
        rows->patience_ns = stripe->k == 1 ? COPY_PATIENCE_NS : FLOW_PATIENCE_NS;
    LOCKED(&pool->lock);
    for (uint32_t i = 0; i < rows->n; i++) {
        struct part *part = &rows->parts[i];
        struct shard *shard = stripe->shards[i];
        part->shard = shard;
        part->stale = shard->stale;
        part->blocks = shard->blocks;
        if (request->first < shard->blocks)
            part->count = MIN(request->count, shard->blocks - request->first);
        memset(part->states + part->count, BLOCK_GOOD, request->count - part->count);
        struct drive *drive = disk_drive(shard->disk);
        part->drive = drive ? drive_retain(drive) : NULL;
        part->rank = drive ? rank_of(rows, shard, i) : UINT_MAX;
    }
    return rows;
}

void rows_end(struct rows *rows)
{
    for (uint32_t i = 0; i < rows->n; i++) {
        drive_io_release(rows->parts[i].job);
        io_buffer_release(rows->parts[i].buffer);
        drive_release(rows->parts[i].drive);
    }
    free(rows);
}

/* Gives the part memory that nobody else reads or writes, with the good blocks it has so far. */
static void own(struct rows *rows, struct part *part)
{
    if (part->buffer && !part->shared && !part->job)
        return;
    size_t count = rows->request.count;
    struct io_buffer *buffer = buffer_pool_take(rows->pool->stock, count * BLOCK_BYTES);
    memset(buffer->data + part->count * BLOCK_BYTES, 0, (count - part->count) * BLOCK_BYTES);
    if (part->buffer && !part->job)
        memcpy(buffer->data, part->data, part->count * BLOCK_BYTES);
    drive_io_release(TAKE(part->job));
    io_buffer_release(part->buffer);
    part->buffer = buffer;
    part->data = buffer->data;
    part->shared = false;
    part->salt = block_salt(rows->pool->id, part->shard->file);
}

static struct drive_request order_for(const struct rows *rows, const struct part *part,
                                      enum drive_op kind, size_t row, size_t count)
{
    return (struct drive_request){.kind = kind,
                                  .file = part->shard->file,
                                  .offset = (rows->request.first + row) * BLOCK_BYTES,
                                  .length = count * BLOCK_BYTES,
                                  .buffer = part->buffer,
                                  .data = part->data + row * BLOCK_BYTES};
}

static void ask(struct rows *rows, struct part *part)
{
    const struct rows_request *request = &rows->request;
    part->asked = true;
    if (request->ahead_limit && part->count == request->count && !part->stale) {
        struct readahead_source source = {.drive = part->drive,
                                          .file = part->shard->file,
                                          .serial = part->shard->serial,
                                          .rows = MIN(part->blocks, request->ahead_limit),
                                          .window_rows = rows_window(request->stripe) *
                                                         (rows->k == 1 ? COPY_WINDOW_FACTOR : 1),
                                          .windows_ahead = MAX(1, AHEAD_WINDOWS / rows->k)};
        part->job = readahead_read(rows->pool->readahead, &source, request->first, request->count,
                                   &part->buffer, &part->data);
        part->shared = true;
        part->salt = block_salt(rows->pool->id, part->shard->file);
        return;
    }
    own(rows, part);
    if (part->count == 0)
        return;
    struct drive_request order = order_for(rows, part, DRIVE_READ, 0, part->count);
    bool alone = request->hurried && part->wanted && request->stripe->layout == STRIPE_BLOCK;
    part->job = alone ? drive_read_now(part->drive, rows->pool->stock, order)
                      : drive_submit(part->drive, order);
}

static void check(struct rows *rows, struct part *part, size_t row, bool was_read)
{
    bool good = was_read &&
                block_check(part->data + row * BLOCK_BYTES, part->salt, rows->request.first + row);
    part->states[row] = good ? BLOCK_GOOD : BLOCK_BAD;
}

static void collect(struct rows *rows, bool patiently)
{
    int64_t deadline_ns = INT64_MAX;
    if (!patiently && rows->patience_ns)
        deadline_ns = clock_monotonic_ns() + rows->patience_ns;
    for (uint32_t i = 0; i < rows->n; i++) {
        struct part *part = &rows->parts[i];
        if (!part->job || !drive_io_wait_until(part->job, deadline_ns))
            continue;
        part->result = drive_io_finish(&part->job);
        if (part->result >= 0)
            rows->result.checked_bytes += part->count * BLOCK_BYTES;
        for (size_t row = 0; row < part->count; row++)
            check(rows, part, row, part->result >= 0);
        if (part->shared && memchr(part->states, BLOCK_BAD, part->count))
            readahead_drop(rows->pool->readahead, part->shard->serial);
        if (part->result < 0) {
            /* A read that timed out may yet write to this memory. */
            io_buffer_release(TAKE(part->buffer));
            own(rows, part);
        }
    }
}

static bool lacks(const struct part *part, size_t row)
{
    return part->states[row] == BLOCK_BAD || (part->wanted && part->states[row] == BLOCK_UNREAD);
}

static uint32_t good_in_row(const struct rows *rows, size_t row)
{
    uint32_t good = 0;
    for (uint32_t i = 0; i < rows->n; i++)
        good += rows->parts[i].states[row] == BLOCK_GOOD;
    return good;
}

static bool anything_lacking(const struct rows *rows, size_t row)
{
    for (uint32_t i = 0; i < rows->n; i++)
        if (lacks(&rows->parts[i], row))
            return true;
    return false;
}

/* How many more good shards the worst row needs. */
static uint32_t deficit(const struct rows *rows)
{
    uint32_t worst = 0;
    for (size_t row = 0; row < rows->request.count; row++)
        if (anything_lacking(rows, row))
            worst = MAX(worst, rows->k - MIN(rows->k, good_in_row(rows, row)));
    return worst;
}

static struct part *best_unasked(const struct rows *rows)
{
    const struct part *best = NULL;
    for (uint32_t i = 0; i < rows->n; i++) {
        const struct part *part = &rows->parts[i];
        if (part->drive && part->count && !part->asked && (!best || part->rank < best->rank))
            best = part;
    }
    return (struct part *)best;
}

uint32_t rows_best_copy(const struct rows *rows)
{
    const struct part *best = best_unasked(rows);
    return best ? best - rows->parts : 0;
}

void rows_want(struct rows *rows, uint32_t shard)
{
    struct part *part = &rows->parts[shard];
    part->wanted = true;
    if (!part->asked && (part->rank < RANK_SLOW || part->count == 0))
        ask(rows, part);
}

/* One bad sector fails a whole read, so as a last resort the blocks are read one by one. */
static void salvage(struct rows *rows, struct part *part)
{
    for (size_t row = 0; row < part->count && !drive_failure(part->drive); row++) {
        if (good_in_row(rows, row) >= rows->k)
            continue;
        AUTO(io_buffer_release) struct io_buffer *buffer = io_buffer_new(BLOCK_BYTES);
        struct drive_request order = order_for(rows, part, DRIVE_READ, row, 1);
        order.buffer = buffer;
        order.data = buffer->data;
        if (drive_run(part->drive, order) >= 0) {
            memcpy(part->data + row * BLOCK_BYTES, buffer->data, BLOCK_BYTES);
            check(rows, part, row, true);
        }
    }
}

static void ask_others(struct rows *rows)
{
    for (uint32_t needed; (needed = deficit(rows));) {
        struct part *part = best_unasked(rows);
        if (!part)
            break;
        for (; part && needed; needed--, part = best_unasked(rows))
            ask(rows, part);
        collect(rows, false);
    }
    if (deficit(rows))
        collect(rows, true);
    for (uint32_t i = 0; i < rows->n; i++)
        if (rows->parts[i].result < 0 && rows->parts[i].result != -ENOENT && deficit(rows))
            salvage(rows, &rows->parts[i]);
}

static size_t rows_alike(const struct rows *rows, size_t row)
{
    size_t count = 1;
    for (; row + count < rows->request.count; count++)
        for (uint32_t i = 0; i < rows->n; i++)
            if (rows->parts[i].states[row + count] != rows->parts[i].states[row])
                return count;
    return count;
}

/* Rebuilds what is lacking in `count` rows that all have the same good shards. */
static void rebuild(struct rows *rows, size_t row, size_t count)
{
    struct erasure_shard sources[STRIPE_SHARDS_MAX] = {0};
    struct erasure_shard targets[STRIPE_SHARDS_MAX] = {0};
    size_t source_count = 0;
    size_t target_count = 0;
    for (uint32_t i = 0; i < rows->n; i++) {
        struct part *part = &rows->parts[i];
        bool source = part->states[row] == BLOCK_GOOD && source_count < rows->k;
        if (lacks(part, row) || (source && (!part->buffer || part->job)))
            own(rows, part);
        if (lacks(part, row))
            targets[target_count++] = (struct erasure_shard){i, part->data + row * BLOCK_BYTES};
        else if (source)
            sources[source_count++] = (struct erasure_shard){i, part->data + row * BLOCK_BYTES};
    }
    erasure_solve(rows->k, rows->n, sources, targets, target_count, count * BLOCK_BYTES);
    for (size_t i = 0; i < target_count; i++) {
        struct part *part = &rows->parts[targets[i].index];
        block_checksum(targets[i].data, count, part->salt, rows->request.first + row);
        if (part->states[row] == BLOCK_BAD)
            memset(part->states + row, BLOCK_REBUILT, count);
    }
}

static int rewrite(struct rows *rows, struct part *part, uint64_t *count)
{
    *count = 0;
    for (size_t row = 0, run; row < part->count; row += run + 1) {
        for (run = 0; row + run < part->count && part->states[row + run] == BLOCK_REBUILT;)
            run++;
        if (run)
            TRY((int)drive_run(part->drive, order_for(rows, part, DRIVE_WRITE, row, run)));
        *count += run;
    }
    return *count ? (int)drive_run(part->drive, order_for(rows, part, DRIVE_SYNC, 0, 0)) : 0;
}

static void heal(struct rows *rows, struct part *part)
{
    uint64_t bad = 0;
    for (size_t row = 0; row < part->count; row++)
        bad += part->states[row] == BLOCK_BAD || part->states[row] == BLOCK_REBUILT;
    if (bad == 0 || part->stale || drive_failure(part->drive))
        return;
    struct pool *pool = rows->pool;
    bool healing = rows->request.heal && !pool->read_only;
    uint64_t healed = 0;
    int result = healing ? rewrite(rows, part, &healed) : 0;
    part->healed = result == 0 && healed == bad;
    rows->result.bad_blocks += bad;
    rows->result.healed_blocks += result == 0 ? healed : 0;
    readahead_drop(pool->readahead, part->shard->serial);

    LOCKED(&pool->lock);
    struct disk *disk = part->shard->disk;
    if (part->result < 0)
        disk->info.read_errors++;
    else
        disk->info.checksum_errors += bad;
    disk->dirty = true;
    log_warning("%s: %llu bad blocks in file %016llx; %llu rewritten", disk->info.path,
                (unsigned long long)bad, (unsigned long long)part->shard->file,
                (unsigned long long)(result == 0 ? healed : 0));
    if (healing && (result < 0 || part->result == -ENOENT) && !drive_failure(part->drive))
        shard_set_stale(pool, part->shard, true);
}

int rows_gather(struct rows *rows)
{
    collect(rows, false);
    bool lacking = false;
    for (size_t row = 0; row < rows->request.count && !lacking; row++)
        lacking = anything_lacking(rows, row);
    if (!lacking)
        return 0;
    ask_others(rows);
    bool lost = false;
    for (size_t row = 0, count; row < rows->request.count; row += count) {
        count = rows_alike(rows, row);
        if (good_in_row(rows, row) >= rows->k) {
            rebuild(rows, row, count);
            continue;
        }
        for (uint32_t i = 0; i < rows->n; i++)
            lost |= rows->parts[i].wanted && rows->parts[i].states[row] != BLOCK_GOOD;
    }
    for (uint32_t i = 0; i < rows->n; i++)
        heal(rows, &rows->parts[i]);
    return lost ? -EIO : 0;
}

uint8_t *rows_data(const struct rows *rows, uint32_t shard)
{
    return rows->parts[shard].data;
}

struct io_buffer *rows_slab(const struct rows *rows, uint32_t shard)
{
    return rows->parts[shard].buffer;
}

enum rows_verdict rows_verdict(const struct rows *rows, uint32_t shard)
{
    const struct part *part = &rows->parts[shard];
    if (!part->drive || drive_failure(part->drive) ||
        memchr(part->states, BLOCK_UNREAD, part->count))
        return ROWS_UNREAD;
    bool bad = memchr(part->states, BLOCK_BAD, part->count) ||
               memchr(part->states, BLOCK_REBUILT, part->count);
    return bad && !part->healed ? ROWS_BAD : ROWS_SOUND;
}

void rows_account(const struct rows *rows, struct scrub_result *result)
{
    result->checked_bytes += rows->result.checked_bytes;
    result->bad_blocks += rows->result.bad_blocks;
    result->healed_blocks += rows->result.healed_blocks;
    for (size_t row = 0; row < rows->request.count; row++)
        result->lost_codewords += good_in_row(rows, row) < rows->k;
}
