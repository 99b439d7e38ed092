/*
 * Reading a stripe. Reads, scrubs, repairs, moves and encodings all come through here.
 *
 * Codeword i is block i of every shard. Any k good blocks of it give the others, and two copies are
 * simply k = 1. A request covers a run of codewords, and keeps a state for each block in it:
 *
 *                  codeword  0        1        2
 *     shard 0      wanted    good     BAD      good      block 1 is rebuilt, and written back
 *     shard 1                good     good     good      these two are read only because
 *     shard 2      parity    good     good     good      shard 0 had a bad block (k = 2)
 *
 * 1. Read the wanted shards, and check every block against its own checksum. Nearly always that is
 *    all, and no other disk is woken.
 * 2. While some codeword lacks a block and has fewer than k good ones, read as many more shards as
 *    the worst is short of, in the order of rank_of().
 * 3. If that is not enough, wait for the reads that were too slow. Then read again, block by block,
 *    the shards whose whole read failed.
 * 4. Rebuild what is lacking, wherever a codeword has k good blocks.
 * 5. Write the rebuilt blocks over the bad ones, and sync them.
 *
 * The state is by block, not by shard, so two copies that are both damaged still heal each other,
 * unless it is in the same place. What can go wrong:
 * - A block is torn, rotten or misplaced: its checksum, which covers the pool, the file and the
 *   index, fails. A bad block is never a source, so the caller gets the bytes written or EIO
 *   (invariant 3).
 * - A disk is slow: a reader that is waiting goes on to step 2 without it, after a second for
 *   copies and 200 ms in the flow layout. The late read keeps its buffer, so that shard's blocks
 *   are rebuilt in another (own()).
 * - A disk is offline: its blocks stay unread, and count neither as good nor as damage.
 * - A shard is stale, or its disk was declared failed: it is read last, since what passes its
 *   checksum is still right (invariant 15). A stale shard is left for repair to build whole.
 * - Healing fails, or the file is gone: the shard becomes stale, and repair takes over.
 * - A codeword has fewer than k good blocks: EIO, if a wanted block is among the missing. The other
 *   codewords are still rebuilt and healed.
 *
 * Healing needs no lock against writers or other readers. A block is written once and never
 * changes, so whoever writes it again writes the same bytes, and a torn rewrite leaves it as bad as
 * it was. The pool's lock is taken only to copy the shards' state at the start, and to record
 * damage at the end.
 */
#include "backend/pool/codeword.h"

#include <errno.h>
#include <string.h>

#include "backend/base/clock.h"
#include "backend/base/log.h"
#include "backend/pool/erasure.h"
#include "backend/pool/io/readahead.h"
#include "backend/pool/map/shard.h"

#define COPY_HEDGE_NS SECOND_NS
#define FLOW_HEDGE_NS (200 * MILLISECOND_NS)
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
    size_t count; /* of the blocks asked for, those that the file has */
    uint32_t salt;
    unsigned rank;
    bool stale;
    bool wanted;
    bool asked;
    bool healed; /* of all its bad blocks */
    bool shared; /* the buffer is the cache's */
    int64_t result;
    struct drive_io *io;
    struct io_buffer *buffer;
    uint8_t *data;
    uint8_t states[STEP_BLOCKS];
};

struct codewords {
    struct pool *pool;
    struct codeword_request request;
    uint32_t k;
    uint32_t n;
    int64_t hedge_ns; /* how long to wait before asking others; 0 for no limit */
    struct scrub_result result;
    struct part parts[];
};

#define RANK_SLOW (1u << 20)
#define RANK_LAST_RESORT (1u << 21)

/* Fewer for a wide stripe, to bound the memory of a request. */
size_t codewords_window(const struct stripe *stripe)
{
    size_t count = STEP_BLOCKS;
    while (count > 16 && count * stripe->k > 8 * STEP_BLOCKS)
        count /= 2;
    return count;
}

/*
 * Lower is read sooner. By weight: shards that are available, disks that answer, near disks, SSDs,
 * and data before parity, which would have to be decoded.
 */
static unsigned rank_of(const struct codewords *read, const struct shard *shard, uint32_t place)
{
    ASSERT_LOCKED(&read->pool->lock);
    const struct disk *disk = shard->disk;
    unsigned rank = (DISK_LOCATION_MAX - disk->locality) << 4;
    rank |= disk->info.traits.medium == DISK_SSD ? 0 : 4;
    rank |= read->k > 1 && place >= read->k ? 2 : 0;
    /* Equal copies take turns by segment, which spreads the load and keeps readahead useful. */
    rank |= (__builtin_parityll(shard->file) + place) & 1;
    if (read->hedge_ns && drive_delay_ns(disk->drive) > read->hedge_ns)
        rank |= RANK_SLOW;
    return rank | (shard_available(shard) ? 0 : RANK_LAST_RESORT);
}

struct codewords *codewords_begin(struct pool *pool, const struct codeword_request *request)
{
    const struct stripe *stripe = request->stripe;
    REQUIRE(request->count > 0 && request->count <= STEP_BLOCKS);
    struct codewords *read = memory_zeroed(1, sizeof *read + stripe->n * sizeof(struct part));
    *read = (struct codewords){.pool = pool, .request = *request, .k = stripe->k, .n = stripe->n};
    /* In the block layout, a slow disk is most often spinning up: let the rest sleep. */
    if (request->hedged && (stripe->k == 1 || stripe->layout == STRIPE_FLOW))
        read->hedge_ns = stripe->k == 1 ? COPY_HEDGE_NS : FLOW_HEDGE_NS;
    LOCKED(&pool->lock);
    for (uint32_t i = 0; i < read->n; i++) {
        struct part *part = &read->parts[i];
        struct shard *shard = stripe->shards[i];
        part->shard = shard;
        part->stale = shard->stale;
        part->blocks = shard->blocks;
        if (request->first < shard->blocks)
            part->count = MIN(request->count, shard->blocks - request->first);
        /* Past its end a shard counts as zeros, which are known without reading. */
        memset(part->states + part->count, BLOCK_GOOD, request->count - part->count);
        struct drive *drive = disk_drive(shard->disk);
        part->drive = drive ? drive_retain(drive) : NULL;
        part->rank = drive ? rank_of(read, shard, i) : UINT_MAX;
    }
    return read;
}

void codewords_end(struct codewords *read)
{
    for (uint32_t i = 0; i < read->n; i++) {
        drive_io_release(read->parts[i].io);
        io_buffer_release(read->parts[i].buffer);
        drive_release(read->parts[i].drive);
    }
    free(read);
}

/* Gives the part memory that nobody else reads or writes, with the good blocks it has so far. */
static void own(struct codewords *read, struct part *part)
{
    if (part->buffer && !part->shared && !part->io)
        return;
    size_t count = read->request.count;
    struct io_buffer *buffer = buffer_pool_take(read->pool->buffers, count * BLOCK_BYTES);
    memset(buffer->data + part->count * BLOCK_BYTES, 0, (count - part->count) * BLOCK_BYTES);
    if (part->buffer && !part->io)
        memcpy(buffer->data, part->data, part->count * BLOCK_BYTES);
    drive_io_release(TAKE(part->io));
    io_buffer_release(part->buffer);
    part->buffer = buffer;
    part->data = buffer->data;
    part->shared = false;
    part->salt = block_salt(read->pool->id, part->shard->file);
}

static struct drive_request transfer_for(const struct codewords *read, const struct part *part,
                                         enum drive_op kind, size_t index, size_t count)
{
    return (struct drive_request){.kind = kind,
                                  .file = part->shard->file,
                                  .offset = (read->request.first + index) * BLOCK_BYTES,
                                  .length = count * BLOCK_BYTES,
                                  .buffer = part->buffer,
                                  .data = part->data + index * BLOCK_BYTES};
}

static void ask(struct codewords *read, struct part *part)
{
    const struct codeword_request *request = &read->request;
    part->asked = true;
    if (request->ahead_limit && part->count == request->count && !part->stale) {
        struct readahead_source source = {.drive = part->drive,
                                          .file = part->shard->file,
                                          .serial = part->shard->serial,
                                          .blocks = MIN(part->blocks, request->ahead_limit),
                                          .window_blocks = codewords_window(request->stripe) *
                                                           (read->k == 1 ? COPY_WINDOW_FACTOR : 1),
                                          .windows_ahead = MAX(1, AHEAD_WINDOWS / read->k)};
        part->io = readahead_read(read->pool->readahead, &source, request->first, request->count,
                                  &part->buffer, &part->data);
        part->shared = true;
        part->salt = block_salt(read->pool->id, part->shard->file);
        return;
    }
    own(read, part);
    if (part->count == 0)
        return;
    REQUIRE(part->drive);
    struct drive_request transfer = transfer_for(read, part, DRIVE_READ, 0, part->count);
    bool alone = request->hedged && part->wanted && request->stripe->layout == STRIPE_BLOCK;
    part->io = alone ? drive_read_now(part->drive, read->pool->buffers, transfer)
                     : drive_submit(part->drive, transfer);
}

static void check(struct codewords *read, struct part *part, size_t index, bool was_read)
{
    bool good = was_read && block_check(part->data + index * BLOCK_BYTES, part->salt,
                                        read->request.first + index);
    part->states[index] = good ? BLOCK_GOOD : BLOCK_BAD;
}

/* Checks the reads that end in time. Those that do not stay pending, with their blocks unread. */
static void collect(struct codewords *read, bool to_the_end)
{
    int64_t deadline_ns = INT64_MAX;
    if (!to_the_end && read->hedge_ns)
        deadline_ns = clock_monotonic_ns() + read->hedge_ns;
    for (uint32_t i = 0; i < read->n; i++) {
        struct part *part = &read->parts[i];
        if (!part->io || !drive_io_wait_until(part->io, deadline_ns))
            continue;
        part->result = drive_io_finish(&part->io);
        if (part->result >= 0)
            read->result.checked_bytes += part->count * BLOCK_BYTES;
        for (size_t index = 0; index < part->count; index++)
            check(read, part, index, part->result >= 0);
        if (part->shared && memchr(part->states, BLOCK_BAD, part->count))
            readahead_drop(read->pool->readahead, part->shard->serial);
        if (part->result < 0) {
            /* A read that timed out may yet write to this memory. */
            io_buffer_release(TAKE(part->buffer));
            own(read, part);
        }
    }
}

static bool lacks(const struct part *part, size_t index)
{
    return part->states[index] == BLOCK_BAD ||
           (part->wanted && part->states[index] == BLOCK_UNREAD);
}

static uint32_t good_in_codeword(const struct codewords *read, size_t index)
{
    uint32_t good = 0;
    for (uint32_t i = 0; i < read->n; i++)
        good += read->parts[i].states[index] == BLOCK_GOOD;
    return good;
}

static bool anything_lacking(const struct codewords *read, size_t index)
{
    for (uint32_t i = 0; i < read->n; i++)
        if (lacks(&read->parts[i], index))
            return true;
    return false;
}

/* How many more good shards the worst codeword needs. */
static uint32_t deficit(const struct codewords *read)
{
    uint32_t worst = 0;
    for (size_t index = 0; index < read->request.count; index++)
        if (anything_lacking(read, index))
            worst = MAX(worst, read->k - MIN(read->k, good_in_codeword(read, index)));
    return worst;
}

static struct part *best_unasked(const struct codewords *read)
{
    const struct part *best = NULL;
    for (uint32_t i = 0; i < read->n; i++) {
        const struct part *part = &read->parts[i];
        if (part->drive && part->count && !part->asked && (!best || part->rank < best->rank))
            best = part;
    }
    return (struct part *)best;
}

uint32_t codewords_best_copy(const struct codewords *read)
{
    const struct part *best = best_unasked(read);
    return best ? best - read->parts : 0;
}

void codewords_want(struct codewords *read, uint32_t shard)
{
    REQUIRE(shard < read->n);
    struct part *part = &read->parts[shard];
    part->wanted = true;
    if (!part->asked && (part->rank < RANK_SLOW || part->count == 0))
        ask(read, part);
}

/* One bad sector fails a whole read, so as a last resort the blocks are read one by one. */
static void read_singly(struct codewords *read, struct part *part)
{
    for (size_t index = 0; index < part->count && !drive_failure(part->drive); index++) {
        if (good_in_codeword(read, index) >= read->k)
            continue;
        AUTO(io_buffer_release) struct io_buffer *buffer = io_buffer_new(BLOCK_BYTES);
        struct drive_request transfer = transfer_for(read, part, DRIVE_READ, index, 1);
        transfer.buffer = buffer;
        transfer.data = buffer->data;
        if (drive_run(part->drive, transfer) >= 0) {
            memcpy(part->data + index * BLOCK_BYTES, buffer->data, BLOCK_BYTES);
            check(read, part, index, true);
        }
    }
}

static void ask_others(struct codewords *read)
{
    for (uint32_t needed; (needed = deficit(read));) {
        struct part *part = best_unasked(read);
        if (!part)
            break;
        for (; part && needed; needed--, part = best_unasked(read))
            ask(read, part);
        collect(read, false);
    }
    if (deficit(read))
        collect(read, true);
    for (uint32_t i = 0; i < read->n; i++)
        if (read->parts[i].result < 0 && read->parts[i].result != -ENOENT && deficit(read))
            read_singly(read, &read->parts[i]);
}

/* The codewords from `index` on that have the same states, and so share one decoding matrix. */
static size_t count_alike(const struct codewords *read, size_t index)
{
    size_t count = 1;
    for (; index + count < read->request.count; count++)
        for (uint32_t i = 0; i < read->n; i++)
            if (read->parts[i].states[index + count] != read->parts[i].states[index])
                return count;
    return count;
}

/* Rebuilds what is lacking in `count` codewords that all have the same good shards. */
static void rebuild(struct codewords *read, size_t index, size_t count)
{
    struct erasure_shard sources[STRIPE_SHARDS_MAX] = {0};
    struct erasure_shard targets[STRIPE_SHARDS_MAX] = {0};
    size_t source_count = 0;
    size_t target_count = 0;
    for (uint32_t i = 0; i < read->n; i++) {
        struct part *part = &read->parts[i];
        bool source = part->states[index] == BLOCK_GOOD && source_count < read->k;
        if (lacks(part, index) || (source && (!part->buffer || part->io)))
            own(read, part);
        if (lacks(part, index))
            targets[target_count++] = (struct erasure_shard){i, part->data + index * BLOCK_BYTES};
        else if (source)
            sources[source_count++] = (struct erasure_shard){i, part->data + index * BLOCK_BYTES};
    }
    REQUIRE(source_count == read->k);
    /* Parity covers only the payloads, so the trailers that come out are replaced below. */
    erasure_solve(read->k, read->n, sources, targets, target_count, count * BLOCK_BYTES);
    for (size_t i = 0; i < target_count; i++) {
        struct part *part = &read->parts[targets[i].index];
        block_checksum(targets[i].data, count, part->salt, read->request.first + index);
        if (part->states[index] == BLOCK_BAD)
            memset(part->states + index, BLOCK_REBUILT, count);
    }
}

static int rewrite(struct codewords *read, struct part *part, uint64_t *count)
{
    *count = 0;
    for (size_t index = 0, run; index < part->count; index += run + 1) {
        for (run = 0; index + run < part->count && part->states[index + run] == BLOCK_REBUILT;)
            run++;
        if (run)
            TRY((int)drive_run(part->drive, transfer_for(read, part, DRIVE_WRITE, index, run)));
        *count += run;
    }
    return *count ? (int)drive_run(part->drive, transfer_for(read, part, DRIVE_SYNC, 0, 0)) : 0;
}

static void heal(struct codewords *read, struct part *part)
{
    uint64_t bad = 0;
    for (size_t index = 0; index < part->count; index++)
        bad += part->states[index] == BLOCK_BAD || part->states[index] == BLOCK_REBUILT;
    if (bad == 0 || part->stale || drive_failure(part->drive))
        return;
    struct pool *pool = read->pool;
    bool healing = read->request.heal && !pool->read_only;
    uint64_t healed = 0;
    int result = healing ? rewrite(read, part, &healed) : 0;
    part->healed = result == 0 && healed == bad;
    read->result.bad_blocks += bad;
    read->result.healed_blocks += result == 0 ? healed : 0;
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
        shard_set_stale(&pool->map, part->shard, true);
}

int codewords_gather(struct codewords *read)
{
    ASSERT_UNLOCKED(&read->pool->lock);
    collect(read, false);
    bool lacking = false;
    for (size_t index = 0; index < read->request.count && !lacking; index++)
        lacking = anything_lacking(read, index);
    if (!lacking)
        return 0;
    ask_others(read);
    bool lost = false;
    for (size_t index = 0, count; index < read->request.count; index += count) {
        count = count_alike(read, index);
        if (good_in_codeword(read, index) >= read->k) {
            rebuild(read, index, count);
            continue;
        }
        for (uint32_t i = 0; i < read->n; i++)
            lost |= read->parts[i].wanted && read->parts[i].states[index] != BLOCK_GOOD;
    }
    for (uint32_t i = 0; i < read->n; i++)
        heal(read, &read->parts[i]);
    return lost ? -EIO : 0;
}

uint8_t *codewords_data(const struct codewords *read, uint32_t shard)
{
    return read->parts[shard].data;
}

struct io_buffer *codewords_buffer(const struct codewords *read, uint32_t shard)
{
    return read->parts[shard].buffer;
}

enum shard_verdict codewords_verdict(const struct codewords *read, uint32_t shard)
{
    const struct part *part = &read->parts[shard];
    if (!part->drive || drive_failure(part->drive) ||
        memchr(part->states, BLOCK_UNREAD, part->count))
        return SHARD_UNREAD;
    bool bad = memchr(part->states, BLOCK_BAD, part->count) ||
               memchr(part->states, BLOCK_REBUILT, part->count);
    return bad && !part->healed ? SHARD_BAD : SHARD_SOUND;
}

void codewords_account(const struct codewords *read, struct scrub_result *result)
{
    result->checked_bytes += read->result.checked_bytes;
    result->bad_blocks += read->result.bad_blocks;
    result->healed_blocks += read->result.healed_blocks;
    for (size_t index = 0; index < read->request.count; index++)
        result->lost_codewords += good_in_codeword(read, index) < read->k;
}
