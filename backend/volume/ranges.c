/* Holes, preallocation and clones. Each works in steps, from the start of its range. */
#include <fcntl.h>

#include "backend/volume/change_log.h"
#include "backend/volume/committer.h"
#include "backend/volume/extents.h"
#include "backend/volume/space.h"
#include "backend/volume/write_buffer.h"

static int punch(struct volume *volume, uint64_t inode, uint64_t start, uint64_t end)
{
    for (;;) {
        TRY(space_admit_change(volume));
        struct node *node;
        TRY(write_buffer_get_flushed(volume, inode, &node));
        struct extents_step step;
        TRY(extents_find(volume, inode, start, end, &step));
        node_touch_contents(volume, node);
        TRY(extents_punch(volume, node, start, step.end));
        start = step.end;
        if (start == end)
            return 0;
        transaction_yield(volume);
    }
}

/* 0 if the holes in a range could be filled from `available` bytes. */
static int check_fit(struct volume *volume, uint64_t inode, uint64_t start, uint64_t end,
                     uint64_t available)
{
    struct node *node;
    TRY(write_buffer_get_flushed(volume, inode, &node));
    uint64_t missing = end - start;
    while (missing > available && start < end) {
        struct extents_step step;
        TRY(extents_find(volume, inode, start, end, &step));
        for (int i = 0; i < step.count; i++)
            missing -= step.extents[i].length;
        start = step.end;
        transaction_yield(volume);
    }
    return missing > available ? -ENOSPC : 0;
}

static int lengthen(struct volume *volume, uint64_t inode, uint64_t size)
{
    TRY(space_admit_change(volume));
    struct node *node;
    TRY(write_buffer_get_flushed(volume, inode, &node));
    if (size <= node->row.size) {
        node_touch(volume, node);
        return 0;
    }
    node->row.size = size;
    node_touch_contents(volume, node);
    return 0;
}

int volume_allocate(struct volume *volume, uint64_t inode, int mode, uint64_t offset,
                    uint64_t length)
{
    volume_count_activity(volume);
    bool keep_size = mode & FALLOC_FL_KEEP_SIZE;
    int action = mode & ~FALLOC_FL_KEEP_SIZE;
    bool punching = action == FALLOC_FL_PUNCH_HOLE && keep_size;
    if (action != 0 && action != FALLOC_FL_ZERO_RANGE && !punching)
        return -EOPNOTSUPP;
    if (length == 0)
        return -EINVAL;
    if (offset > VOLUME_SIZE_MAX || length > VOLUME_SIZE_MAX - offset)
        return -EFBIG;
    uint64_t end = offset + length;
    uint64_t available = punching ? 0 : space_available(volume);
    LOCKED(&volume->lock);
    TRY(transaction_allowed(volume));
    if (!punching)
        TRY(check_fit(volume, inode, offset, end, available));
    if (action != 0)
        TRY(punch(volume, inode, offset, end));
    return lengthen(volume, inode, keep_size ? 0 : end);
}

struct cloning {
    uint64_t from;
    uint64_t from_offset;
    uint64_t to;
    uint64_t to_offset;
    uint64_t length; /* falls to what the source has */
};

static int share(struct volume *volume, struct node *target, const struct cloning *cloning,
                 const struct extents_step *shared, uint64_t length)
{
    uint64_t hole = cloning->to_offset;
    uint64_t end = cloning->from_offset + length;
    for (int i = 0; i < shared->count && shared->extents[i].offset < end; i++) {
        struct extent extent = extent_between(&shared->extents[i], 0, end);
        extent.inode = cloning->to;
        extent.offset += cloning->to_offset - cloning->from_offset;
        extent.stamp = volume->counters.running;
        if (hole < extent.offset)
            TRY(extents_punch(volume, target, hole, extent.offset));
        pool_adjust_live(volume->pool, extent.segment, extent.length);
        TRY(extents_put(volume, target, &extent));
        change_log_new_bytes(volume, target, extent.length);
        hole = extent_end(&extent);
    }
    end = cloning->to_offset + length;
    return hole < end ? extents_punch(volume, target, hole, end) : 0;
}

static int clone_step(struct volume *volume, struct cloning *cloning)
{
    TRY(space_admit(volume));
    struct node *source;
    struct node *target;
    TRY(write_buffer_get_flushed(volume, cloning->from, &source));
    TRY(write_buffer_get_flushed(volume, cloning->to, &target));
    uint64_t from = cloning->from_offset;
    uint64_t to = cloning->to_offset;
    uint64_t length = MIN(cloning->length, source->row.size - MIN(from, source->row.size));
    cloning->length = length;
    if (length == 0)
        return 0;
    if (to > VOLUME_SIZE_MAX || length > VOLUME_SIZE_MAX - to)
        return -EFBIG;
    if (source == target && from < to + length && to < from + length)
        return -EINVAL;

    struct extents_step step;
    TRY(extents_find(volume, cloning->to, to, to + length, &step));
    length = step.end - to;
    TRY(extents_find(volume, cloning->from, from, from + length, &step));
    length = step.end - from;
    if (!(source->row.flags & INODE_SHARES)) {
        source->row.flags |= INODE_SHARES;
        node_mark(volume, source);
    }
    target->row.flags |= INODE_SHARES;
    target->row.size = MAX(target->row.size, to + length);
    node_touch_contents(volume, target);
    TRY(share(volume, target, cloning, &step, length));
    cloning->from_offset += length;
    cloning->to_offset += length;
    cloning->length -= length;
    return 0;
}

int64_t volume_clone(struct volume *volume, uint64_t from, uint64_t from_offset, uint64_t to,
                     uint64_t to_offset, uint64_t length)
{
    volume_count_activity(volume);
    struct cloning cloning = {from, from_offset, to, to_offset, length};
    LOCKED(&volume->lock);
    int result;
    while ((result = clone_step(volume, &cloning)) == 0 && cloning.length)
        transaction_yield(volume);
    return cloning.to_offset > to_offset ? (int64_t)(cloning.to_offset - to_offset) : result;
}
