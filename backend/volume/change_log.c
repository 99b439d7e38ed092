#include "backend/volume/change_log.h"

static bool logging(const struct volume *volume)
{
    return volume->counters.logged_since != 0;
}

/*
 * Holds serve the open view, and keep the bases of the next view's deltas. With neither, no view
 * may ever come to release them, and what compaction empties would stay for good.
 */
void change_log_update_holds(struct volume *volume)
{
    ASSERT_LOCKED(&volume->lock);
    const struct volume_counters *counters = &volume->counters;
    bool bases = counters->published && counters->last_changed > counters->published;
    bool needed = volume->unlogged_view || (logging(volume) && (volume->view_open || bases));
    pool_set_holds(volume->pool, counters->running, needed ? counters->published : UINT64_MAX);
}

void change_log_abandon(struct volume *volume)
{
    ASSERT_LOCKED(&volume->lock);
    if (logging(volume) && volume->view_open)
        volume->unlogged_view = volume->counters.running - 1;
    volume->counters.logged_since = 0;
    change_log_update_holds(volume);
    condition_broadcast(&volume->view_changed);
}

void change_log_stamp(struct volume *volume, struct node *node)
{
    ASSERT_LOCKED(&volume->lock);
    struct volume_counters *counters = &volume->counters;
    if (node->row.links == 0 || node->row.stamp == counters->running)
        return;
    node->row.stamp = counters->running;
    node->unlogged = logging(volume);
    counters->recent.inodes++;
    if (counters->last_changed == counters->running)
        return;
    counters->last_changed = counters->running;
    counters->recent.since_ns = clock_now_ns();
    change_log_update_holds(volume);
    condition_broadcast(&volume->view_changed);
}

int change_log_inode(struct volume *volume, struct node *node)
{
    ASSERT_LOCKED(&volume->lock);
    if (!node->unlogged)
        return 0;
    node->unlogged = false;
    return change_table_note_inode(volume->sql, node->row.id, node->row.stamp);
}

int change_log_orphan(struct volume *volume, struct node *node)
{
    ASSERT_LOCKED(&volume->lock);
    if (!logging(volume) || node->row.born != volume->counters.running)
        return 0;
    node->unlogged = false;
    return node->stored ? change_table_forget_inode(volume->sql, node->row.id) : 0;
}

int change_log_entry(struct volume *volume, const struct entry *entry, enum entry_change change)
{
    ASSERT_LOCKED(&volume->lock);
    if (!logging(volume))
        return 0;
    return change_table_note_entry(volume->sql, entry->parent, entry->name, change,
                                   volume->counters.running);
}

void change_log_new_bytes(struct volume *volume, const struct node *node, uint64_t length)
{
    ASSERT_LOCKED(&volume->lock);
    if (node->row.links)
        volume->counters.recent.bytes += length;
}

int change_log_old_bytes(struct volume *volume, const struct node *node, const struct extent *old)
{
    ASSERT_LOCKED(&volume->lock);
    const struct volume_counters *counters = &volume->counters;
    if (!logging(volume) || old->stamp == counters->running ||
        node->row.stamp <= counters->published)
        return 0;
    return change_table_note_extent(volume->sql, old, counters->running);
}
