/*
 * An orphan is an inode with no links. Its row stays in the table until its last extent has gone,
 * so a crash leaks nothing: references are only in memory, and the next mount deletes every orphan.
 */
#include "backend/volume/orphan.h"

#include "backend/meta/tables/entry_table.h"
#include "backend/meta/tables/xattr_table.h"
#include "backend/volume/extents.h"
#include "backend/volume/transaction.h"
#include "backend/volume/write_buffer.h"

static uint64_t references_to(const struct volume *volume, uint64_t inode)
{
    return (uintptr_t)map_get(&volume->references, inode);
}

/* The kernel may refer to millions, so the count is kept in the map's own slot. */
static void set_references(struct volume *volume, uint64_t inode, uint64_t count)
{
    if (count)
        map_put(&volume->references, inode, (void *)(uintptr_t)count);
    else
        map_remove(&volume->references, inode);
}

void orphan_retain(struct volume *volume, uint64_t inode)
{
    ASSERT_LOCKED(&volume->lock);
    set_references(volume, inode, references_to(volume, inode) + 1);
}

/* With `*gone`, the node has been freed. */
static int delete_step(struct volume *volume, struct node *node, bool *gone)
{
    write_buffer_drop(volume, node);
    TRY(extents_shorten(volume, node, 0));
    *gone = node->row.size == 0;
    if (!*gone)
        return 0;
    if (node->row.flags & INODE_HAS_XATTRS)
        TRY(xattr_table_delete_all(volume->sql, node->row.id));
    if (S_ISLNK(node->row.mode))
        TRY(inode_table_delete_target(volume->sql, node->row.id));
    return node_delete(volume, node);
}

int orphan_consider(struct volume *volume, struct node *node)
{
    ASSERT_LOCKED(&volume->lock);
    if (node->row.links || references_to(volume, node->row.id) || transaction_allowed(volume) < 0)
        return 0;
    bool gone;
    TRY(delete_step(volume, node, &gone));
    if (gone)
        return 0;
    /* orphan_step() searches the table, so that its memory does not grow with the backlog. */
    TRY(inode_table_put(volume->sql, &node->row));
    node->stored = true;
    uint64_t after = node->row.id - 1;
    volume->orphan_after = volume->orphans_waiting ? MIN(volume->orphan_after, after) : after;
    volume->orphans_waiting = true;
    wakeup_send(&volume->wakeup, WAKEUP_LOOK);
    return 0;
}

/*
 * The kernel forgets in floods, which should neither read the disks nor push anything useful out of
 * the caches. So this asks the small index of orphans, not the table.
 */
static int find_if_orphan(struct volume *volume, uint64_t inode, bool *orphan)
{
    const struct node *node = map_get(&volume->nodes, inode);
    if (node) {
        *orphan = node->row.links == 0;
        return 0;
    }
    uint64_t next;
    int result = inode_table_next_orphan(volume->sql, inode - 1, &next);
    *orphan = result == 0 && next == inode;
    return result == -ENOENT ? 0 : result;
}

int orphan_release(struct volume *volume, uint64_t inode, uint64_t count)
{
    ASSERT_LOCKED(&volume->lock);
    uint64_t before = references_to(volume, inode);
    set_references(volume, inode, before - MIN(before, count));
    if (before == 0 || before > count)
        return 0;
    bool orphan;
    TRY(find_if_orphan(volume, inode, &orphan));
    if (!orphan)
        return 0;
    struct node *node;
    TRY(node_get(volume, inode, &node));
    return orphan_consider(volume, node);
}

int orphan_step(struct volume *volume)
{
    ASSERT_LOCKED(&volume->lock);
    uint64_t id;
    int result = inode_table_next_orphan(volume->sql, volume->orphan_after, &id);
    if (result == -ENOENT) {
        volume->orphans_waiting = false;
        return 0;
    }
    TRY(result);
    struct node *node;
    TRY(node_get(volume, id, &node));
    /* An import that was given up may have left entries in a directory with no name. */
    result = S_ISDIR(node->row.mode) ? entry_table_any(volume->sql, id) : 0;
    TRY(result);
    if (result || node->row.links || references_to(volume, id)) {
        volume->orphan_after = id;
        return 0;
    }
    bool gone;
    return delete_step(volume, node, &gone);
}
