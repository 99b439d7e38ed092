/*
 * A salvage changes rows behind the volume's back, so the counts that were derived from them are
 * worked out again: each damaged inode's, the volume's, and the live bytes of every segment. The
 * salvage leaves a mark in the database, which goes in the same transaction as the new counts, so a
 * crash in between only means counting again.
 */
#include "backend/volume/recount.h"

#include "backend/meta/reconcile.h"
#include "backend/meta/tables/damage_table.h"
#include "backend/meta/tables/file_check.h"
#include "backend/meta/tables/values.h"
#include "backend/meta/tables/xattr_table.h"
#include "backend/volume/acl.h"
#include "backend/volume/change_log.h"
#include "backend/volume/transaction.h"
#include "backend/volume/write_buffer.h"
#include "backend/volume/xattrs.h"

static int count_extents(struct volume *volume, struct node *node)
{
    AUTO(sql_done) struct sql_rows *rows = extent_table_of_file(volume->sql, node->row.id);
    struct extent extent;
    int result;
    node->row.allocated = 0;
    while ((result = extent_table_next(rows, &extent)) > 0)
        node->row.allocated += extent.length;
    return result;
}

/* The flags must not promise an attribute that the salvage has lost. */
static int note_lost_xattrs(struct volume *volume, struct node *node)
{
    static const struct {
        const char *name;
        enum inode_flag flag;
    } flagged[] = {{XATTRS_CAPABILITY_NAME, INODE_HAS_CAPABILITY},
                   {ACL_ACCESS_NAME, INODE_HAS_ACCESS_ACL},
                   {ACL_DEFAULT_NAME, INODE_HAS_DEFAULT_ACL}};
    for (size_t i = 0; i < COUNT_OF(flagged); i++) {
        AUTO_BUFFER struct buffer value = {0};
        int result = xattr_table_get(volume->sql, node->row.id, flagged[i].name, &value);
        if (result != -ENODATA) {
            TRY(result);
            continue;
        }
        /* The list may have kept out some whom the mode would let in. */
        if (node->row.flags & flagged[i].flag & INODE_HAS_ACCESS_ACL)
            node->row.mode &= ~(S_IRWXG | S_IRWXO);
        node->row.flags &= ~flagged[i].flag;
    }
    node->row.flags |= INODE_DAMAGED;
    return 0;
}

/* A node that was in the cache is the better for it: its row goes back into the table. */
static int recount_inode(struct volume *volume, const struct damage *damage)
{
    struct node *node;
    int result = node_get(volume, damage->inode, &node);
    if (result < 0)
        return result == -ESTALE ? 0 : result;
    node_mark(volume, node);
    if (damage->segment == DAMAGE_TO_ATTRIBUTES)
        TRY(note_lost_xattrs(volume, node));
    return count_extents(volume, node);
}

static int recount_damaged(struct volume *volume)
{
    struct damage damage = {0};
    int result;
    while ((result = damage_table_next(volume->sql, &damage)) > 0)
        TRY(recount_inode(volume, &damage));
    return result;
}

static int recount_segments(struct volume *volume)
{
    AUTO(free) struct segment_use *uses = NULL;
    size_t use_count;
    TRY(file_check_segment_uses(volume->sql, &uses, &use_count));
    size_t count;
    AUTO(free) uint64_t *ids = pool_segment_ids(volume->pool, &count);
    for (size_t i = 0, next = 0; i < count; i++) {
        while (next < use_count && uses[next].segment < ids[i])
            next++;
        uint64_t bytes = next < use_count && uses[next].segment == ids[i] ? uses[next].bytes : 0;
        struct segment_info info;
        if (pool_segment_info(volume->pool, ids[i], &info) == 0 && info.live_bytes != bytes)
            pool_adjust_live(volume->pool, ids[i], (int64_t)(bytes - info.live_bytes));
    }
    return 0;
}

int recount_if_marked(struct volume *volume)
{
    ASSERT_LOCKED(&volume->lock);
    AUTO_BUFFER struct buffer mark = {0};
    volume->salvages_seen = meta_salvages(volume->meta);
    int result = values_get(volume->sql, RECONCILE_MARK, &mark);
    if (result < 0)
        return result == -ENOENT ? 0 : result;
    if (mark.length && mark.data[0] == '1')
        change_log_abandon(volume);
    TRY(recount_damaged(volume));
    TRY(write_buffer_flush_all(volume));
    TRY(node_write_back(volume));
    TRY(inode_table_count(volume->sql, &volume->counters.inodes, &volume->counters.file_bytes));
    TRY(recount_segments(volume));
    volume->stored_counters = (struct volume_counters){0}; /* Their row may be a stand-in. */
    transaction_note(volume, COMMIT_MAJOR);
    return values_put(volume->sql, RECONCILE_MARK, NULL, 0);
}

bool recount_is_due(const struct volume *volume)
{
    ASSERT_LOCKED(&volume->lock);
    return volume->salvages_seen != meta_salvages(volume->meta);
}

int recount_if_due(struct volume *volume)
{
    ASSERT_LOCKED(&volume->lock);
    TRY(meta_salvage(volume->meta));
    if (recount_is_due(volume) && recount_if_marked(volume) < 0)
        return sql_fail(volume->sql, "the salvaged metadata could not be counted");
    return 0;
}
