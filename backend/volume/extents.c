#include "backend/volume/extents.h"

#include "backend/volume/change_log.h"
#include "backend/volume/transaction.h"

/* Whether bytes leave the file, or only their old address. */
enum removal {
    REMOVAL_LOST,
    REMOVAL_MOVED,
};

int extents_find(struct volume *volume, uint64_t inode, uint64_t start, uint64_t end,
                 struct extents_step *step)
{
    ASSERT_LOCKED(&volume->lock);
    step->count = 0;
    step->end = end;
    if (start >= end)
        return 0;
    int count = extent_table_range(volume->sql, inode, start, end, step->extents, STEP_ROWS);
    TRY(count);
    for (int i = 0; i < count; i++)
        step->extents[i] = extent_between(&step->extents[i], start, end);
    step->count = count;
    if (count == STEP_ROWS)
        step->end = extent_end(&step->extents[count - 1]);
    return 0;
}

static void count_bytes(struct volume *volume, struct node *node, int64_t change)
{
    node->row.allocated += change;
    volume->counters.file_bytes += change;
    node_mark(volume, node);
}

static int remove_part(struct volume *volume, struct node *node, const struct extent *extent,
                       uint64_t start, uint64_t end, enum removal removal)
{
    struct extent gone = extent_between(extent, start, end);
    if (gone.length == 0)
        return 0;
    struct extent before = extent_between(extent, 0, start);
    struct extent after = extent_between(extent, end, UINT64_MAX);
    if (before.length)
        TRY(extent_table_resize(volume->sql, &before));
    else
        TRY(extent_table_delete(volume->sql, extent));
    if (after.length)
        TRY(extent_table_add(volume->sql, &after));
    if (removal == REMOVAL_LOST)
        TRY(change_log_old_bytes(volume, node, &gone));
    count_bytes(volume, node, -(int64_t)gone.length);
    pool_adjust_live(volume->pool, gone.segment, -(int64_t)gone.length);
    return 0;
}

/* Empties a range. The same query finds `left`, the extent that ends where it starts, if any. */
static int clear(struct volume *volume, struct node *node, uint64_t start, uint64_t end,
                 enum removal removal, struct extent *left)
{
    *left = (struct extent){0};
    struct extent extents[STEP_ROWS];
    int count = STEP_ROWS;
    while (count == STEP_ROWS && node->row.allocated) {
        count = extent_table_range(volume->sql, node->row.id, start ? start - 1 : 0, end, extents,
                                   STEP_ROWS);
        TRY(count);
        if (count > 0 && extents[0].offset < start)
            *left = extent_between(&extents[0], 0, start);
        for (int i = 0; i < count; i++)
            TRY(remove_part(volume, node, &extents[i], start, end, removal));
    }
    return 0;
}

/* Stamps need to differ only while some view that may yet be asked for tells them apart. */
static bool joins(const struct volume *volume, const struct extent *left,
                  const struct extent *right)
{
    const struct volume_counters *counters = &volume->counters;
    if (!left->length || left->segment != right->segment ||
        left->position + left->length != right->position)
        return false;
    return left->stamp == right->stamp || (!counters->logged_since && !counters->published) ||
           MAX(left->stamp, right->stamp) <= counters->published;
}

static int replace(struct volume *volume, struct node *node, const struct extent *extent,
                   enum removal removal)
{
    struct extent left;
    TRY(clear(volume, node, extent->offset, extent_end(extent), removal, &left));
    count_bytes(volume, node, extent->length);
    if (!joins(volume, &left, extent))
        return extent_table_add(volume->sql, extent);
    left.length += extent->length;
    left.stamp = MAX(left.stamp, extent->stamp);
    return extent_table_resize(volume->sql, &left);
}

int extents_put(struct volume *volume, struct node *node, const struct extent *extent)
{
    ASSERT_LOCKED(&volume->lock);
    REQUIRE(node->buffer.length == 0);
    return replace(volume, node, extent, REMOVAL_LOST);
}

int extents_punch(struct volume *volume, struct node *node, uint64_t start, uint64_t end)
{
    ASSERT_LOCKED(&volume->lock);
    REQUIRE(node->buffer.length == 0);
    struct extent left;
    return clear(volume, node, start, end, REMOVAL_LOST, &left);
}

int extents_shorten(struct volume *volume, struct node *node, uint64_t size)
{
    ASSERT_LOCKED(&volume->lock);
    REQUIRE(node->buffer.length == 0);
    struct extent extents[STEP_ROWS];
    int count = 0;
    if (node->row.allocated)
        count = extent_table_last(volume->sql, node->row.id, size, extents, STEP_ROWS);
    TRY(count);
    for (int i = 0; i < count; i++)
        TRY(remove_part(volume, node, &extents[i], size, UINT64_MAX, REMOVAL_LOST));
    node->row.size = count == STEP_ROWS ? MAX(size, extents[count - 1].offset) : size;
    node_mark(volume, node);
    return 0;
}

int extents_remains(struct volume *volume, const struct extent *old, struct extent **parts,
                    size_t *count)
{
    ASSERT_LOCKED(&volume->lock);
    struct extents_step step;
    for (uint64_t at = old->offset; at < extent_end(old); at = step.end) {
        TRY(extents_find(volume, old->inode, at, extent_end(old), &step));
        for (int i = 0; i < step.count; i++) {
            const struct extent *now = &step.extents[i];
            if (now->segment == old->segment &&
                now->position - now->offset == old->position - old->offset)
                APPEND(*parts, *count, *now);
        }
    }
    return 0;
}

int extents_repoint(struct volume *volume, const struct extent *old, struct pool_address copy)
{
    ASSERT_LOCKED(&volume->lock);
    AUTO(free) struct extent *parts = NULL;
    size_t count = 0;
    TRY(extents_remains(volume, old, &parts, &count));
    for (size_t i = 0; i < count; i++) {
        struct node *node;
        TRY(node_get(volume, old->inode, &node));
        parts[i].segment = copy.segment;
        parts[i].position = copy.position + (parts[i].offset - old->offset);
        pool_adjust_live(volume->pool, copy.segment, parts[i].length);
        TRY(replace(volume, node, &parts[i], REMOVAL_MOVED));
    }
    return 0;
}

static int list_step(struct volume *volume, struct extent *last, struct extent **extents,
                     size_t *count, bool *more)
{
    AUTO(sql_done) struct sql_rows *rows = extent_table_of_segment(volume->sql, last);
    int result = 1;
    for (int i = 0; i < 4 * STEP_ROWS && (result = extent_table_next(rows, last)) > 0; i++)
        APPEND(*extents, *count, *last);
    *more = result > 0;
    return MIN(result, 0);
}

int extents_of_segment(struct volume *volume, uint64_t segment, struct extent **extents,
                       size_t *count)
{
    ASSERT_LOCKED(&volume->lock);
    struct extent last = {.segment = segment};
    for (bool more;; transaction_yield(volume)) {
        TRY(list_step(volume, &last, extents, count, &more));
        if (!more)
            return 0;
    }
}

size_t extents_distinct(struct extent *extents, size_t count)
{
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        const struct extent *last = kept ? &extents[kept - 1] : NULL;
        struct extent rest = extents[i];
        if (last && last->segment == rest.segment)
            rest = extent_between_positions(&rest, last->position + last->length, INT64_MAX);
        if (rest.length)
            extents[kept++] = rest;
    }
    return kept;
}

int extents_append(struct volume *volume, struct node *node, enum pool_stream stream,
                   uint64_t offset, const struct pool_chunk *chunk)
{
    ASSERT_LOCKED(&volume->lock);
    int result = 0;
    struct pool_chunk rest = *chunk;
    while (result == 0 && rest.length) {
        struct pool_address address;
        size_t taken = pool_append(volume->pool, stream, &rest, &address);
        struct extent extent = {
            .inode = node->row.id,
            .offset = offset,
            .length = taken,
            .segment = address.segment,
            .position = address.position,
            .stamp = volume->counters.running,
        };
        result = extents_put(volume, node, &extent);
        offset += taken;
        rest.offset += taken;
        rest.data = (const uint8_t *)rest.data + taken;
        rest.length -= taken;
    }
    pool_unreserve(volume->pool, stream, chunk->length);
    return result;
}
