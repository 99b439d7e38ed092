#include "backend/volume/import.h"

#include "backend/meta/tables/heat_table.h"
#include "backend/volume/committer.h"
#include "backend/volume/extents.h"
#include "backend/volume/names.h"
#include "backend/volume/space.h"
#include "backend/volume/write_buffer.h"
#include "backend/volume/xattrs.h"

/* Leaves the counters room to go on rising as SQLite's integers. */
#define NUMBER_MAX ((uint64_t)1 << 62)
#define MARK_NAME "restore"

static bool valid_time(struct timespec time)
{
    return time.tv_nsec >= 0 && time.tv_nsec < SECOND_NS;
}

static void take_attributes(struct inode *row, const struct view_attributes *attributes)
{
    row->mode = attributes->mode & (S_IFMT | ALLPERMS);
    row->uid = attributes->uid;
    row->gid = attributes->gid;
    row->device = attributes->device;
    row->size = S_ISREG(row->mode) ? attributes->size : 0;
    row->accessed = attributes->accessed;
    row->modified = attributes->modified;
    row->changed = attributes->changed;
}

static int take_pin(struct volume *volume, uint64_t inode, enum view_pin pin)
{
    static const enum heat_class classes[] = {[VIEW_PINNED_WARM] = HEAT_WARM,
                                              [VIEW_PINNED_HOT] = HEAT_HOT,
                                              [VIEW_PINNED_COLD] = HEAT_COLD,
                                              [VIEW_PINNED_AUTO] = HEAT_AUTO};
    return pin == VIEW_UNPINNED ? 0 : heat_pin_put(volume->sql, inode, classes[pin]);
}

int import_inode(struct volume *volume, uint64_t inode, const struct view_attributes *attributes,
                 const char *target)
{
    TRY(names_check_inode(attributes->mode, target));
    if (inode == 0 || inode > NUMBER_MAX || attributes->size > VOLUME_SIZE_MAX ||
        !valid_time(attributes->accessed) || !valid_time(attributes->modified) ||
        !valid_time(attributes->changed) || (inode == VOLUME_ROOT && !S_ISDIR(attributes->mode)))
        return -EINVAL;
    LOCKED(&volume->lock);
    TRY(space_admit(volume));
    struct node *node;
    int result = node_get(volume, inode, &node);
    if (result == 0 && inode == VOLUME_ROOT) {
        take_attributes(&node->row, attributes);
        node_stamp(volume, node);
        return take_pin(volume, inode, attributes->pin);
    }
    if (result != -ESTALE)
        return result ?: -EEXIST;
    struct inode row = {.id = inode};
    take_attributes(&row, attributes);
    if (S_ISLNK(row.mode)) {
        row.size = strlen(target);
        TRY(inode_table_put_target(volume->sql, inode, target));
    }
    node_add(volume, &row);
    return take_pin(volume, inode, attributes->pin);
}

int import_entry(struct volume *volume, uint64_t parent_id, const char *name, uint64_t inode)
{
    if (names_check(name) < 0 || inode == VOLUME_ROOT)
        return -EINVAL;
    LOCKED(&volume->lock);
    TRY(space_admit(volume));
    struct node *parent;
    struct node *node;
    TRY(node_get_directory(volume, parent_id, &parent));
    TRY(node_get(volume, inode, &node));
    if (S_ISDIR(node->row.mode))
        TRY(node->row.parent ? -EINVAL : names_check_outside(volume, parent_id, inode));
    TRY(names_add(volume, parent, name, &node->row));
    node_stamp(volume, parent);
    node_stamp(volume, node);
    return 0;
}

int import_xattr(struct volume *volume, uint64_t inode, const char *name, const void *value,
                 size_t length)
{
    LOCKED(&volume->lock);
    TRY(space_admit(volume));
    struct node *node;
    TRY(node_get(volume, inode, &node));
    return xattrs_put(volume, node, name, value, length, 0);
}

static int get_target(struct volume *volume, const struct pool_chunk *chunk, struct node **node)
{
    TRY(space_admit(volume));
    TRY(write_buffer_get_flushed(volume, chunk->inode, node));
    uint64_t size = (*node)->row.size;
    return chunk->offset > size || chunk->length > size - chunk->offset ? -EINVAL : 0;
}

static int import_chunk(struct volume *volume, const struct pool_chunk *chunk)
{
    TRY(space_reserve(volume, chunk->length));
    LOCKED(&volume->lock);
    struct node *node;
    int result = get_target(volume, chunk, &node);
    if (result < 0) {
        pool_unreserve(volume->pool, POOL_STREAM_NEW, chunk->length);
        return result;
    }
    return extents_append(volume, node, POOL_STREAM_NEW, chunk->offset, chunk);
}

int import_data(struct volume *volume, uint64_t inode, uint64_t offset, const void *data,
                size_t length)
{
    for (size_t done = 0; done < length; done += POOL_CHUNK_MAX) {
        struct pool_chunk chunk = {inode, offset + done, (const uint8_t *)data + done,
                                   MIN(length - done, POOL_CHUNK_MAX)};
        TRY(import_chunk(volume, &chunk));
    }
    return 0;
}

int import_reserve_inodes(struct volume *volume, uint64_t next_inode)
{
    if (next_inode > NUMBER_MAX)
        return -EINVAL;
    LOCKED(&volume->lock);
    TRY(committer_admit(volume));
    volume->counters.next_inode = MAX(volume->counters.next_inode, next_inode);
    transaction_note(volume, COMMIT_MAJOR);
    return 0;
}

int import_set_mark(struct volume *volume, const char *mark)
{
    return volume_put_value(volume, VOLUME_CHANGES, MARK_NAME, mark[0] ? mark : NULL, strlen(mark));
}

char *import_mark(struct volume *volume)
{
    AUTO_BUFFER struct buffer mark = {0};
    if (volume_get_value(volume, MARK_NAME, &mark) < 0)
        return NULL;
    buffer_put_u8(&mark, 0);
    return (char *)TAKE(mark.data);
}

bool import_is_unfinished(struct volume *volume)
{
    AUTO(free) char *mark = import_mark(volume);
    return mark != NULL;
}
