/* An inode's own attributes: stat, setattr and the target of a symbolic link. */
#include "backend/meta/tables/damage_table.h"
#include "backend/volume/committer.h"
#include "backend/volume/extents.h"
#include "backend/volume/space.h"
#include "backend/volume/write_buffer.h"
#include "backend/volume/xattrs.h"

int volume_stat(struct volume *volume, uint64_t inode, struct stat *found)
{
    volume_count_activity(volume);
    LOCKED(&volume->lock);
    struct node *node;
    TRY(node_get(volume, inode, &node));
    node_stat(node, found);
    return 0;
}

int volume_readlink(struct volume *volume, uint64_t inode, char target[VOLUME_TARGET_MAX + 1])
{
    volume_count_activity(volume);
    LOCKED(&volume->lock);
    struct node *node;
    TRY(node_get(volume, inode, &node));
    if (!S_ISLNK(node->row.mode))
        return -EINVAL;
    AUTO_BUFFER struct buffer stored = {0};
    if (inode_table_get_target(volume->sql, inode, &stored) < 0 || stored.length == 0 ||
        stored.length > VOLUME_TARGET_MAX)
        return -EIO;
    memcpy(target, stored.data, stored.length);
    target[stored.length] = '\0';
    return 0;
}

/* Unlocks. */
static int resize(struct volume *volume, uint64_t inode, uint64_t size)
{
    ASSERT_LOCKED(&volume->lock);
    if (size > VOLUME_SIZE_MAX)
        return -EFBIG;
    for (;;) {
        struct node *node;
        TRY(node_get_file(volume, inode, &node));
        if (size <= node->row.size - node->buffer.length)
            write_buffer_drop(volume, node);
        TRY(write_buffer_flush(volume, node));
        node_touch_contents(volume, node);
        TRY(extents_shorten(volume, node, size));
        if (node->row.size == size)
            return 0;
        transaction_yield(volume);
        TRY(space_admit_removal(volume));
    }
}

static int drop_privileges(struct volume *volume, struct node *node, unsigned fields)
{
    if (S_ISDIR(node->row.mode))
        return 0;
    bool setgid_too = (node->row.mode & S_IXGRP) || (fields & VOLUME_DROP_SETGID);
    node->row.mode &= ~(S_ISUID | (setgid_too ? S_ISGID : 0));
    return xattrs_drop_capability(volume, node);
}

/* Setting the mode says that the owner has seen to what a salvage may have lost. */
static int accept_damage(struct volume *volume, struct node *node)
{
    if (!(node->row.flags & INODE_DAMAGED))
        return 0;
    node->row.flags &= ~INODE_DAMAGED;
    return damage_table_delete(
        volume->sql, &(struct damage){.inode = node->row.id, .segment = DAMAGE_TO_ATTRIBUTES});
}

static bool valid_time(unsigned given, struct timespec time)
{
    return !given || time.tv_nsec == UTIME_NOW || (time.tv_nsec >= 0 && time.tv_nsec < SECOND_NS);
}

static void set_times(struct inode *row, unsigned fields, const struct stat *wanted)
{
    struct timespec now = row->changed;
    if (fields & VOLUME_SET_ATIME)
        row->accessed = wanted->st_atim.tv_nsec == UTIME_NOW ? now : wanted->st_atim;
    if (fields & VOLUME_SET_MTIME)
        row->modified = wanted->st_mtim.tv_nsec == UTIME_NOW ? now : wanted->st_mtim;
    if (fields & VOLUME_SET_CTIME)
        row->changed = wanted->st_ctim.tv_nsec == UTIME_NOW ? now : wanted->st_ctim;
}

int volume_change(struct volume *volume, uint64_t inode, unsigned fields, const struct stat *wanted,
                  struct stat *result)
{
    volume_count_activity(volume);
    if (!valid_time(fields & VOLUME_SET_ATIME, wanted->st_atim) ||
        !valid_time(fields & VOLUME_SET_MTIME, wanted->st_mtim) ||
        !valid_time(fields & VOLUME_SET_CTIME, wanted->st_ctim))
        return -EINVAL;
    LOCKED(&volume->lock);
    struct inode before;
    TRY(node_peek(volume, inode, &before));
    bool shortens = (fields & VOLUME_SET_SIZE) && (uint64_t)wanted->st_size < before.size;
    TRY(shortens ? space_admit_removal(volume) : space_admit_change(volume));
    if (fields & VOLUME_SET_SIZE)
        TRY(wanted->st_size < 0 ? -EINVAL : resize(volume, inode, wanted->st_size));
    struct node *node;
    TRY(node_get(volume, inode, &node));
    node_touch(volume, node);
    if (fields & VOLUME_DROP_PRIVILEGES)
        TRY(drop_privileges(volume, node, fields));
    if (fields & VOLUME_SET_MODE) {
        node->row.mode = (node->row.mode & S_IFMT) | (wanted->st_mode & ALLPERMS);
        TRY(xattrs_follow_mode(volume, node));
        TRY(accept_damage(volume, node));
    }
    if (fields & VOLUME_SET_UID)
        node->row.uid = wanted->st_uid;
    if (fields & VOLUME_SET_GID)
        node->row.gid = wanted->st_gid;
    set_times(&node->row, fields, wanted);
    if (result)
        node_stat(node, result);
    return 0;
}
