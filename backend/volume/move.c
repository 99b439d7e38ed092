/*
 * Moving live bytes to new segments, for compaction and for changes of class.
 *
 *   1. List the "users": the extents to move, and those of clones that have the same bytes.
 *   2. Plan "pieces", in which each byte appears once, in file order. So clones stay shared, and a
 *      scattered file comes out in one run.
 *   3. Copy the pieces into a scratch file with no name, which keeps the copies counted as live.
 *   4. Commit, and read the copies back from every disk (invariant 9).
 *   5. Point at the copy each part of a user that still has its old address.
 *   6. Delete the scratch file. A later commit deletes the old segments, if that has emptied them.
 *
 * No file is locked meanwhile. Bytes at an address never change, so an extent that still has the
 * address in step 5 still wants those bytes, and one that was overwritten is simply passed over.
 * Extents keep their stamps, so no view sees a change, and nothing is uploaded again.
 *
 *   - After a crash the scratch file is deleted as any orphan is. Each extent has either address,
 *     and both hold its bytes.
 *   - Bytes that cannot be read are fetched from the backup if possible (rescue.c). Otherwise they
 *     keep their old address, where a disk that returns may yet give them, and the rest moves.
 *   - If room runs out in step 3, what has been copied still goes through the other steps.
 *   - If a copy does not read back, or only one disk had room for it, no extent is changed.
 */
#include <errno.h>
#include <inttypes.h>

#include "backend/base/numbers.h"
#include "backend/volume/committer.h"
#include "backend/volume/extents.h"
#include "backend/volume/orphan.h"
#include "backend/volume/rescue.h"
#include "backend/volume/write_buffer.h"

/* Bound the extra space and memory that moving a file takes. */
#define WINDOW_BYTES (32 * MIB)
#define WINDOW_EXTENTS 16384

/* Bytes to copy. No two pieces share any. */
struct piece {
    struct extent source;
    uint64_t scratch_offset;
};

struct move {
    struct volume *volume;
    enum pool_stream stream;
    const struct throttle_hook *throttle;
    struct volume_moved *moved;
    struct extent *users; /* the extents to repoint */
    size_t user_count;
    struct piece *pieces;
    size_t piece_count;
    uint64_t window_room;
    uint64_t scratch;
    const struct piece *copying;
};

static void free_move(struct move *move)
{
    free(move->users);
    free(move->pieces);
}
#define AUTO_MOVE __attribute__((cleanup(free_move)))

/* These two also order pieces, which start with an extent. */
static int by_file(const void *first, const void *second)
{
    const struct extent *a = first;
    const struct extent *b = second;
    return number_order(a->inode, b->inode) ?: number_order(a->offset, b->offset);
}

static int by_address(const void *first, const void *second)
{
    const struct extent *a = first;
    const struct extent *b = second;
    int order = number_order(a->segment, b->segment) ?: number_order(a->position, b->position);
    return order ?: by_file(a, b);
}

/* Makes pieces, in file order, of the bytes that the users have. */
static void plan(struct move *move)
{
    qsort(move->users, move->user_count, sizeof *move->users, by_address);
    AUTO(free)
    struct extent *sources = memory_copy(move->users, move->user_count * sizeof *sources);
    move->piece_count = extents_distinct(sources, move->user_count);
    qsort(sources, move->piece_count, sizeof *sources, by_file);
    move->pieces = NEW_ARRAY(struct piece, move->piece_count);
    uint64_t offset = 0;
    for (size_t i = 0; i < move->piece_count; i++) {
        move->pieces[i] = (struct piece){sources[i], offset};
        offset += sources[i].length;
    }
}

static int make_scratch(struct move *move)
{
    struct volume *volume = move->volume;
    LOCKED(&volume->lock);
    TRY(committer_admit(volume));
    move->scratch = volume->counters.next_inode;
    struct inode row = {.id = move->scratch, .mode = S_IFREG, .size = VOLUME_SIZE_MAX};
    node_add(volume, &row);
    orphan_retain(volume, move->scratch);
    return 0;
}

static int empty_scratch(struct move *move)
{
    struct volume *volume = move->volume;
    for (bool empty = false; !empty; transaction_yield(volume)) {
        TRY(committer_admit(volume));
        struct node *node;
        TRY(node_get(volume, move->scratch, &node));
        TRY(extents_shorten(volume, node, 0));
        empty = node->row.size == 0;
    }
    return 0;
}

/* What cannot be deleted now is left to the commit thread, as for any orphan. */
static int delete_scratch(struct move *move)
{
    LOCKED(&move->volume->lock);
    int emptied = empty_scratch(move);
    int released = orphan_release(move->volume, move->scratch, 1);
    return emptied ?: released;
}

static int store(struct move *move, const struct extent *part, const uint8_t *data)
{
    struct volume *volume = move->volume;
    TRY(pool_reserve(volume->pool, move->stream, part->length));
    LOCKED(&volume->lock);
    struct node *node = NULL;
    int result = committer_admit(volume) ?: node_get(volume, move->scratch, &node);
    if (result < 0) {
        pool_unreserve(volume->pool, move->stream, part->length);
        return result;
    }
    struct pool_chunk chunk = {part->inode, part->offset, data, part->length};
    uint64_t offset = move->copying->scratch_offset + (part->offset - move->copying->source.offset);
    return extents_append(volume, node, move->stream, offset, &chunk);
}

static int step(const struct move *move, uint64_t read_bytes, uint64_t written_bytes)
{
    return move->throttle ? move->throttle->step(move->throttle->context, read_bytes, written_bytes)
                          : 0;
}

static int take(void *context, const struct extent *part, const uint8_t *data,
                enum rescue_outcome outcome)
{
    struct move *move = context;
    if (outcome == RESCUE_LOST)
        move->moved->lost_bytes += part->length;
    if (outcome == RESCUE_LOST || outcome == RESCUE_GONE)
        return step(move, 0, 0);
    TRY(store(move, part, data));
    move->moved->moved_bytes += part->length;
    if (outcome == RESCUE_FETCHED)
        move->moved->fetched_bytes += part->length;
    return step(move, part->length, part->length);
}

static int copy(struct move *move)
{
    AUTO(free) uint8_t *data = memory_aligned(POOL_CHUNK_MAX);
    for (size_t i = 0; i < move->piece_count; i++) {
        move->copying = &move->pieces[i];
        const struct extent *source = &move->copying->source;
        for (uint64_t at = source->offset; at < extent_end(source); at += POOL_CHUNK_MAX) {
            struct extent part = extent_between(source, at, at + POOL_CHUNK_MAX);
            TRY(rescue_read_parts(move->volume, &part, data, !move->moved->offline, take, move));
        }
    }
    return 0;
}

/* Joins the copies from `first` on that lie close together, and returns the index after them. */
static int gather(const struct extents_step *copies, int first, struct extent *run)
{
    *run = copies->extents[first];
    int next = first + 1;
    for (; next < copies->count; next++) {
        const struct extent *copy = &copies->extents[next];
        if (copy->segment != run->segment ||
            copy->position - (run->position + run->length) > POOL_BLOCK_PAYLOAD)
            break;
        run->length = copy->position + copy->length - run->position;
    }
    return next;
}

/* Whether the commit went on with one copy of the segment, for want of room. */
static bool is_short(struct pool *pool, uint64_t segment)
{
    size_t count;
    AUTO(free) uint64_t *ids = pool_short_segments(pool, &count);
    for (size_t i = 0; i < count; i++)
        if (ids[i] == segment)
            return true;
    return false;
}

/* A copy that has gone was moved again, by a move that read it back itself. */
static int read_back(struct move *move)
{
    struct volume *volume = move->volume;
    struct extents_step copies = {.end = 0};
    while (copies.end != UINT64_MAX) {
        mutex_lock(&volume->lock);
        int result = extents_find(volume, move->scratch, copies.end, UINT64_MAX, &copies);
        mutex_unlock(&volume->lock);
        TRY(result);
        for (int i = 0; i < copies.count;) {
            struct extent run;
            i = gather(&copies, i, &run);
            if (is_short(volume->pool, run.segment))
                return -ENOSPC;
            result = pool_verify(volume->pool, (struct pool_address){run.segment, run.position},
                                 run.length);
            if (result != -ESTALE)
                TRY(result);
            TRY(step(move, run.length, 0));
        }
    }
    return 0;
}

/* Points `old`, which lies within a piece, at whatever copies there are of it. */
static int repoint_part(struct move *move, const struct piece *piece, const struct extent *old)
{
    uint64_t start = piece->scratch_offset + (old->position - piece->source.position);
    struct extents_step copies;
    for (uint64_t at = start; at < start + old->length; at = copies.end) {
        TRY(extents_find(move->volume, move->scratch, at, start + old->length, &copies));
        for (int i = 0; i < copies.count; i++) {
            const struct extent *copy = &copies.extents[i];
            uint64_t offset = old->offset + (copy->offset - start);
            struct extent part = extent_between(old, offset, offset + copy->length);
            TRY(extents_repoint(move->volume, &part,
                                (struct pool_address){copy->segment, copy->position}));
        }
    }
    return 0;
}

/* Among pieces sorted by address, the first that ends after `user` starts. */
static size_t first_piece(const struct move *move, const struct extent *user)
{
    size_t low = 0;
    size_t high = move->piece_count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        const struct extent *source = &move->pieces[middle].source;
        int order = number_order(source->segment, user->segment)
                        ?: number_order(source->position + source->length - 1, user->position);
        if (order < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static int repoint_user(struct move *move, const struct extent *user)
{
    for (size_t i = first_piece(move, user); i < move->piece_count; i++) {
        const struct extent *source = &move->pieces[i].source;
        struct extent old =
            extent_between_positions(user, source->position, source->position + source->length);
        if (source->segment != user->segment || old.length == 0)
            break;
        TRY(repoint_part(move, &move->pieces[i], &old));
    }
    return 0;
}

/* In file order, so that each extent can merge with the one before it. */
static int repoint(struct move *move)
{
    qsort(move->pieces, move->piece_count, sizeof *move->pieces, by_address);
    qsort(move->users, move->user_count, sizeof *move->users, by_file);
    LOCKED(&move->volume->lock);
    for (size_t i = 0; i < move->user_count; i++) {
        if (i % (STEP_ROWS / 4) == 0)
            transaction_yield(move->volume);
        TRY(committer_admit(move->volume));
        TRY(repoint_user(move, &move->users[i]));
    }
    return 0;
}

static int finish(struct move *move)
{
    TRY(volume_commit(move->volume, NULL));
    TRY(read_back(move)); /* invariant 9 */
    return repoint(move);
}

static int carry_out(struct move *move)
{
    TRY(make_scratch(move));
    struct volume_moved before = *move->moved;
    int copied = copy(move);
    /* On a full pool the part that fitted still helps. */
    int finished = copied == 0 || copied == -ENOSPC ? finish(move) : copied;
    if (finished < 0) {
        move->moved->moved_bytes = before.moved_bytes;
        move->moved->fetched_bytes = before.fetched_bytes;
    }
    int deleted = delete_scratch(move);
    return finished ?: copied ?: deleted;
}

static int move_segments(struct move *move, const uint64_t *segments, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        LOCKED(&move->volume->lock);
        TRY(extents_of_segment(move->volume, segments[i], &move->users, &move->user_count));
    }
    if (move->user_count == 0)
        return 0;
    plan(move);
    return carry_out(move);
}

int volume_move_segments(struct volume *volume, const uint64_t *segments, size_t count,
                         enum pool_stream stream, const struct throttle_hook *throttle,
                         struct volume_moved *moved, struct error *error)
{
    AUTO_MOVE struct move move = {
        .volume = volume, .stream = stream, .throttle = throttle, .moved = moved};
    int result = move_segments(&move, segments, count);
    if (result < 0)
        return error_system(error, result, "cannot move the data of segment %" PRIu64, segments[0]);
    return 0;
}

/* Adds the file's next extents to the users, from `*offset` on. Sets `*shares` if it has clones. */
static int find_window(struct move *move, uint64_t inode, uint64_t *offset, uint64_t end,
                       bool *shares)
{
    struct volume *volume = move->volume;
    LOCKED(&volume->lock);
    struct node *node;
    TRY(write_buffer_get_flushed(volume, inode, &node));
    *shares |= (node->row.flags & INODE_SHARES) != 0;
    uint64_t room = move->window_room;
    while (*offset < end && room && move->user_count < WINDOW_EXTENTS) {
        struct extents_step found;
        TRY(extents_find(volume, inode, *offset, end, &found));
        for (int i = 0; i < found.count && room; i++) {
            struct extent user = found.extents[i];
            user.length = MIN(user.length, room);
            room -= user.length;
            *offset = extent_end(&user);
            APPEND(move->users, move->user_count, user);
        }
        if (room)
            *offset = found.end;
        transaction_yield(volume);
    }
    move->window_room = room;
    return 0;
}

/* Replaces the users, sorted by address, with every extent that has any of their bytes. */
static int add_clones(struct move *move)
{
    AUTO(free) struct extent *own = TAKE(move->users);
    size_t own_count = move->user_count;
    move->user_count = 0;
    own_count = extents_distinct(own, own_count);
    for (size_t first = 0, last = 0; first < own_count; first = last) {
        while (last < own_count && own[last].segment == own[first].segment)
            last++;
        AUTO(free) struct extent *all = NULL;
        size_t count;
        TRY(volume_segment_extents(move->volume, own[first].segment, &all, &count));
        size_t next = first;
        for (size_t i = 0; i < count; i++) {
            while (next < last && own[next].position + own[next].length <= all[i].position)
                next++;
            if (next < last && own[next].position < all[i].position + all[i].length)
                APPEND(move->users, move->user_count, all[i]);
        }
    }
    return 0;
}

/* Small files share a window, and so its commit. `*range` is what is left of ranges[*next - 1]. */
static int move_window(struct move move_with, const struct volume_range *ranges, size_t count,
                       size_t *next, struct volume_range *range)
{
    AUTO_MOVE struct move move = move_with;
    bool shares = false;
    while (move.window_room && move.user_count < WINDOW_EXTENTS) {
        if (range->start >= range->end && *next == count)
            break;
        if (range->start >= range->end)
            *range = ranges[(*next)++];
        range->end = MIN(range->end, VOLUME_SIZE_MAX);
        int found = find_window(&move, range->inode, &range->start, range->end, &shares);
        if (found == -ENOENT || found == -ESTALE)
            range->end = 0;
        else
            TRY(found);
    }
    if (move.user_count == 0)
        return 0;
    plan(&move);
    if (shares)
        TRY(add_clones(&move));
    return move.user_count ? carry_out(&move) : 0;
}

int volume_move_ranges(struct volume *volume, const struct volume_range *ranges, size_t count,
                       enum pool_stream stream, const struct throttle_hook *throttle,
                       struct volume_moved *moved, struct error *error)
{
    struct move move = {.volume = volume,
                        .stream = stream,
                        .throttle = throttle,
                        .moved = moved,
                        .window_room = WINDOW_BYTES};
    struct volume_range range = {0};
    int result = 0;
    for (size_t next = 0; result == 0 && (next < count || range.start < range.end);)
        result = move_window(move, ranges, count, &next, &range);
    if (result < 0)
        return error_system(error, result, "cannot move the data of inode %" PRIu64, range.inode);
    return 0;
}
