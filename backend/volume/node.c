#include "backend/volume/node.h"

#include "backend/volume/change_log.h"
#include "backend/volume/transaction.h"

/* About 15 MiB, and more than a transaction can make dirty. */
#define CLEAN_NODES_MAX 65536
/* Programs size their buffers by this, and each call to a FUSE filesystem is dear. */
#define PREFERRED_IO_BYTES (128 * KIB)

static void release(struct volume *volume, struct node *node)
{
    TAILQ_REMOVE(node->dirty ? &volume->dirty : &volume->clean, node, link);
    volume->dirty_count -= node->dirty;
    map_remove(&volume->nodes, node->row.id);
    buffer_free(&node->buffer);
    free(node);
}

static struct node *cache(struct volume *volume, const struct inode *row)
{
    while (volume->nodes.count - volume->dirty_count >= CLEAN_NODES_MAX)
        release(volume, TAILQ_LAST(&volume->clean, node_list));
    struct node *node = NEW(struct node);
    node->row = *row;
    map_put(&volume->nodes, row->id, node);
    TAILQ_INSERT_HEAD(&volume->clean, node, link);
    return node;
}

int node_peek(struct volume *volume, uint64_t id, struct inode *row)
{
    ASSERT_LOCKED(&volume->lock);
    const struct node *node = map_get(&volume->nodes, id);
    if (node) {
        *row = node->row;
        return 0;
    }
    int result = inode_table_get(volume->sql, id, row);
    return result == -ENOENT ? -ESTALE : result;
}

int node_get(struct volume *volume, uint64_t id, struct node **found)
{
    ASSERT_LOCKED(&volume->lock);
    struct node *node = map_get(&volume->nodes, id);
    if (!node) {
        struct inode row;
        TRY(node_peek(volume, id, &row));
        node = cache(volume, &row);
        node->stored = true;
    } else if (!node->dirty) {
        TAILQ_REMOVE(&volume->clean, node, link);
        TAILQ_INSERT_HEAD(&volume->clean, node, link);
    }
    *found = node;
    return 0;
}

int node_get_file(struct volume *volume, uint64_t id, struct node **node)
{
    ASSERT_LOCKED(&volume->lock);
    TRY(node_get(volume, id, node));
    if (S_ISREG((*node)->row.mode))
        return 0;
    return S_ISDIR((*node)->row.mode) ? -EISDIR : -EINVAL;
}

int node_get_directory(struct volume *volume, uint64_t id, struct node **node)
{
    ASSERT_LOCKED(&volume->lock);
    TRY(node_get(volume, id, node));
    return S_ISDIR((*node)->row.mode) ? 0 : -ENOTDIR;
}

struct node *node_add(struct volume *volume, const struct inode *row)
{
    ASSERT_LOCKED(&volume->lock);
    struct node *node = cache(volume, row);
    node->row.born = volume->counters.running;
    node->row.data_stamp = volume->counters.running;
    node->row.stamp = 0;
    volume->counters.inodes++;
    volume->counters.next_inode = MAX(volume->counters.next_inode, row->id + 1);
    /* Counted even if it is gone before the commit, which bounds the numbers that a crash loses. */
    volume->transaction.extra_rows++;
    node_stamp(volume, node);
    return node;
}

int node_delete(struct volume *volume, struct node *node)
{
    ASSERT_LOCKED(&volume->lock);
    REQUIRE(node->row.allocated == 0 && node->buffer.length == 0);
    TRY(change_log_inode(volume, node));
    if (node->stored)
        TRY(inode_table_delete(volume->sql, node->row.id));
    volume->counters.inodes--;
    release(volume, node);
    transaction_note(volume, COMMIT_MAJOR);
    return 0;
}

void node_mark(struct volume *volume, struct node *node)
{
    ASSERT_LOCKED(&volume->lock);
    if (!node->dirty) {
        TAILQ_REMOVE(&volume->clean, node, link);
        TAILQ_INSERT_TAIL(&volume->dirty, node, link);
        node->dirty = true;
        volume->dirty_count++;
    }
    transaction_note(volume, COMMIT_MAJOR);
}

void node_stamp(struct volume *volume, struct node *node)
{
    ASSERT_LOCKED(&volume->lock);
    change_log_stamp(volume, node);
    node_mark(volume, node);
}

struct timespec node_now(void)
{
    return clock_timespec(clock_now_ns());
}

int node_restamp(struct volume *volume, uint64_t id)
{
    ASSERT_LOCKED(&volume->lock);
    struct node *node;
    TRY(node_get(volume, id, &node));
    node_stamp(volume, node);
    return 0;
}

void node_touch(struct volume *volume, struct node *node)
{
    ASSERT_LOCKED(&volume->lock);
    node->row.changed = node_now();
    node_stamp(volume, node);
}

void node_touch_contents(struct volume *volume, struct node *node)
{
    ASSERT_LOCKED(&volume->lock);
    node_touch(volume, node);
    node->row.modified = node->row.changed;
    if (S_ISREG(node->row.mode))
        node->row.data_stamp = volume->counters.running;
}

void node_stat(const struct node *node, struct stat *found)
{
    const struct inode *row = &node->row;
    bool directory = S_ISDIR(row->mode);
    uint64_t stored_bytes = directory ? PAGE_BYTES : row->allocated + node->buffer.length;
    *found = (struct stat){
        .st_ino = row->id,
        .st_mode = row->mode,
        .st_nlink = row->links,
        .st_uid = row->uid,
        .st_gid = row->gid,
        .st_rdev = row->device,
        .st_size = directory ? PAGE_BYTES : row->size,
        .st_blksize = PREFERRED_IO_BYTES,
        .st_blocks = roundup(stored_bytes, PAGE_BYTES) / 512,
        .st_atim = row->accessed,
        .st_mtim = row->modified,
        .st_ctim = row->changed,
    };
}

int node_write_back(struct volume *volume)
{
    ASSERT_LOCKED(&volume->lock);
    struct node *node;
    while ((node = TAILQ_FIRST(&volume->dirty))) {
        REQUIRE(node->buffer.length == 0);
        TRY(inode_table_put(volume->sql, &node->row));
        TRY(change_log_inode(volume, node));
        TAILQ_REMOVE(&volume->dirty, node, link);
        TAILQ_INSERT_HEAD(&volume->clean, node, link);
        volume->dirty_count--;
        node->dirty = false;
        node->stored = true;
    }
    return 0;
}

void node_free_all(struct volume *volume)
{
    MAP_EACH (slot, &volume->nodes) {
        struct node *node = slot->value;
        buffer_free(&node->buffer);
        free(node);
    }
    map_free(&volume->nodes);
}
