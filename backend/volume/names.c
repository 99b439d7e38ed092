#include "backend/volume/names.h"

#include <stdio.h>

#include "backend/volume/change_log.h"
#include "backend/volume/committer.h"
#include "backend/volume/orphan.h"
#include "backend/volume/space.h"
#include "backend/volume/xattrs.h"

int names_check(const char *name)
{
    if (strlen(name) > VOLUME_NAME_MAX)
        return -ENAMETOOLONG;
    if (!name[0] || strchr(name, '/') || strcmp(name, ".") == 0 || strcmp(name, "..") == 0)
        return -EINVAL;
    return 0;
}

int names_check_inode(uint32_t mode, const char *target)
{
    if (S_ISLNK(mode)) {
        if (!target || !target[0])
            return -EINVAL;
        return strlen(target) > VOLUME_TARGET_MAX ? -ENAMETOOLONG : 0;
    }
    bool special = S_ISCHR(mode) || S_ISBLK(mode) || S_ISFIFO(mode) || S_ISSOCK(mode);
    return S_ISREG(mode) || S_ISDIR(mode) || special ? 0 : -EINVAL;
}

int names_check_outside(struct volume *volume, uint64_t directory, uint64_t ancestor)
{
    ASSERT_LOCKED(&volume->lock);
    /* The bound ends the walk if damage has made a loop. */
    for (uint64_t steps = 0; steps <= volume->counters.inodes; steps++) {
        if (directory == ancestor)
            return -EINVAL;
        if (directory == VOLUME_ROOT || directory == 0)
            return 0;
        struct inode row;
        TRY(node_peek(volume, directory, &row));
        directory = row.parent;
    }
    return -EIO;
}

/* A directory that entries may be added to. */
static int get_parent(struct volume *volume, uint64_t id, const char *name, struct node **parent)
{
    TRY(names_check(name));
    TRY(node_get_directory(volume, id, parent));
    return (*parent)->row.links ? 0 : -ENOENT;
}

/* Records in an inode that `entry`, which is in `parent`, names it. */
static void attach(struct node *parent, const struct entry *entry, struct inode *row)
{
    if (!entry->extra) {
        row->parent = entry->parent;
        row->cookie = entry->cookie;
    }
    parent->row.links += S_ISDIR(row->mode);
}

static uint64_t next_cookie(const struct node *parent)
{
    return MAX(parent->row.last_cookie, NAMES_DOT_DOT_COOKIE) + 1;
}

static int insert(struct volume *volume, struct node *parent, const char *name, uint64_t cookie,
                  struct inode *row, bool extra)
{
    struct entry entry = {
        .parent = parent->row.id,
        .cookie = cookie,
        .inode = row->id,
        .type = row->mode & S_IFMT,
        .extra = extra,
    };
    memcpy(entry.name, name, strlen(name) + 1);
    TRY(entry_table_add(volume->sql, &entry));
    parent->row.last_cookie = MAX(parent->row.last_cookie, cookie);
    attach(parent, &entry, row);
    return change_log_entry(volume, &entry, ENTRY_ADDED);
}

int names_add(struct volume *volume, struct node *parent, const char *name, struct inode *row)
{
    ASSERT_LOCKED(&volume->lock);
    TRY(insert(volume, parent, name, next_cookie(parent), row,
               !S_ISDIR(row->mode) && row->links > 0));
    row->links += S_ISDIR(row->mode) ? 2 : 1;
    return 0;
}

static int make(struct volume *volume, uint64_t parent_id, const char *name,
                const struct volume_recipe *recipe, struct stat *made)
{
    struct node *parent;
    TRY(get_parent(volume, parent_id, name, &parent));
    bool symlink = S_ISLNK(recipe->mode);
    struct inode row = {
        .id = volume->counters.next_inode,
        .mode = symlink ? S_IFLNK | ACCESSPERMS : recipe->mode & (S_IFMT | ALLPERMS),
        .uid = recipe->uid,
        .gid = parent->row.mode & S_ISGID ? parent->row.gid : recipe->gid,
        .device = S_ISCHR(recipe->mode) || S_ISBLK(recipe->mode) ? recipe->device : 0,
        .size = symlink ? strlen(recipe->target) : 0,
    };
    if (S_ISDIR(row.mode))
        row.mode |= parent->row.mode & S_ISGID;
    TRY(names_add(volume, parent, name, &row));
    node_touch_contents(volume, parent);
    row.accessed = row.modified = row.changed = parent->row.changed;
    struct node *node = node_add(volume, &row);
    if (symlink) {
        volume->transaction.extra_rows += row.size / KIB;
        TRY(inode_table_put_target(volume->sql, row.id, recipe->target));
    } else {
        TRY(xattrs_inherit(volume, parent, node, recipe->umask));
    }
    node_stat(node, made);
    return 0;
}

int volume_make(struct volume *volume, uint64_t parent, const char *name,
                const struct volume_recipe *recipe, struct stat *made)
{
    volume_count_activity(volume);
    TRY(names_check_inode(recipe->mode, recipe->target));
    LOCKED(&volume->lock);
    TRY(space_admit(volume));
    TRY(make(volume, parent, name, recipe, made));
    orphan_retain(volume, made->st_ino);
    return 0;
}

int volume_link(struct volume *volume, uint64_t inode, uint64_t parent_id, const char *name,
                struct stat *linked)
{
    volume_count_activity(volume);
    LOCKED(&volume->lock);
    TRY(space_admit(volume));
    struct node *parent;
    struct node *node;
    TRY(get_parent(volume, parent_id, name, &parent));
    TRY(node_get(volume, inode, &node));
    if (S_ISDIR(node->row.mode))
        return -EPERM;
    if (node->row.links == 0)
        return -ENOENT;
    if (node->row.links >= VOLUME_LINKS_MAX)
        return -EMLINK;
    TRY(names_add(volume, parent, name, &node->row));
    node_touch_contents(volume, parent);
    node_touch(volume, node);
    orphan_retain(volume, inode);
    node_stat(node, linked);
    return 0;
}

/* One name, and what it leads to: nothing, if `node` is NULL. */
struct place {
    struct node *parent;
    struct node *node;
    struct entry entry;
};

static int find_place(struct volume *volume, uint64_t parent, const char *name, struct place *place)
{
    place->node = NULL;
    TRY(get_parent(volume, parent, name, &place->parent));
    int result = entry_table_get(volume->sql, parent, name, &place->entry);
    if (result < 0)
        return result == -ENOENT ? 0 : result;
    return node_get(volume, place->entry.inode, &place->node);
}

static int check_removable(struct volume *volume, const struct node *node, bool as_directory)
{
    if (!S_ISDIR(node->row.mode))
        return as_directory ? -ENOTDIR : 0;
    if (!as_directory)
        return -EISDIR;
    int result = entry_table_any(volume->sql, node->row.id);
    return result > 0 ? -ENOTEMPTY : result;
}

static int erase(struct volume *volume, const struct place *place)
{
    TRY(entry_table_delete(volume->sql, &place->entry));
    return change_log_entry(volume, &place->entry, ENTRY_REMOVED);
}

/* The inode has lost this name. Its node may be freed. */
static int drop_link(struct volume *volume, const struct place *place)
{
    struct node *node = place->node;
    bool directory = S_ISDIR(node->row.mode);
    node_touch(volume, node);
    place->parent->row.links -= directory;
    node->row.links = directory ? 0 : node->row.links - 1;
    if (node->row.links)
        return 0;
    TRY(change_log_orphan(volume, node));
    return orphan_consider(volume, node);
}

static int remove_name(struct volume *volume, uint64_t parent, const char *name, bool as_directory)
{
    volume_count_activity(volume);
    LOCKED(&volume->lock);
    TRY(space_admit_removal(volume));
    struct place place;
    TRY(find_place(volume, parent, name, &place));
    if (!place.node)
        return -ENOENT;
    TRY(check_removable(volume, place.node, as_directory));
    TRY(erase(volume, &place));
    node_touch_contents(volume, place.parent);
    return drop_link(volume, &place);
}

int volume_unlink(struct volume *volume, uint64_t parent, const char *name)
{
    return remove_name(volume, parent, name, false);
}

int volume_rmdir(struct volume *volume, uint64_t parent, const char *name)
{
    return remove_name(volume, parent, name, true);
}

static int check_no_loop(struct volume *volume, const struct place *from, const struct place *to)
{
    if (!S_ISDIR(from->node->row.mode) || from->parent == to->parent)
        return 0;
    return names_check_outside(volume, to->parent->row.id, from->node->row.id);
}

/* The entry at `to` keeps its cookie, so that a listing shows a replaced name exactly once. */
static int take_over(struct volume *volume, const struct place *from, const struct place *to)
{
    struct entry entry = to->entry;
    entry.inode = from->entry.inode;
    entry.type = from->entry.type;
    entry.extra = from->entry.extra;
    TRY(entry_table_replace(volume->sql, &entry));
    attach(to->parent, &entry, &from->node->row);
    return change_log_entry(volume, &entry, ENTRY_REPLACED);
}

/* The inode has left its directory for another place. */
static void depart(struct volume *volume, const struct place *place)
{
    place->parent->row.links -= S_ISDIR(place->node->row.mode);
    node_touch(volume, place->node);
    node_touch_contents(volume, place->parent);
}

static int exchange(struct volume *volume, const struct place *first, const struct place *second)
{
    TRY(check_no_loop(volume, second, first));
    TRY(take_over(volume, first, second));
    TRY(take_over(volume, second, first));
    depart(volume, first);
    depart(volume, second);
    return 0;
}

static int move(struct volume *volume, const struct place *from, const struct place *to,
                const char *new_name)
{
    if (to->node) {
        TRY(check_removable(volume, to->node, S_ISDIR(from->node->row.mode)));
        TRY(take_over(volume, from, to));
    } else {
        /* Within a directory it keeps its place, so a listing meets it once, by either name. */
        uint64_t cookie = from->parent == to->parent ? from->entry.cookie : next_cookie(to->parent);
        TRY(insert(volume, to->parent, new_name, cookie, &from->node->row, from->entry.extra));
    }
    TRY(erase(volume, from));
    depart(volume, from);
    node_touch_contents(volume, to->parent);
    return to->node ? drop_link(volume, to) : 0;
}

/* Two names of one inode are left as they are, and `*renamed` is then false. */
static int rename_entry(struct volume *volume, uint64_t parent, const char *name,
                        uint64_t new_parent, const char *new_name, unsigned flags, bool *renamed)
{
    struct place from;
    struct place to;
    TRY(find_place(volume, parent, name, &from));
    TRY(find_place(volume, new_parent, new_name, &to));
    if (!from.node || (flags == RENAME_EXCHANGE && !to.node))
        return -ENOENT;
    if (flags == RENAME_NOREPLACE && to.node)
        return -EEXIST;
    *renamed = from.node != to.node;
    if (!*renamed)
        return 0;
    TRY(check_no_loop(volume, &from, &to));
    return flags == RENAME_EXCHANGE ? exchange(volume, &from, &to)
                                    : move(volume, &from, &to, new_name);
}

int volume_rename(struct volume *volume, uint64_t parent, const char *name, uint64_t new_parent,
                  const char *new_name, unsigned flags)
{
    volume_count_activity(volume);
    if (flags != 0 && flags != RENAME_NOREPLACE && flags != RENAME_EXCHANGE)
        return -EINVAL;
    LOCKED(&volume->lock);
    TRY(space_admit_change(volume));
    bool renamed;
    return rename_entry(volume, parent, name, new_parent, new_name, flags, &renamed);
}

int volume_rename_whiteout(struct volume *volume, uint64_t parent, const char *name,
                           uint64_t new_parent, const char *new_name, uid_t uid, gid_t gid)
{
    volume_count_activity(volume);
    LOCKED(&volume->lock);
    TRY(space_admit(volume));
    bool renamed;
    TRY(rename_entry(volume, parent, name, new_parent, new_name, 0, &renamed));
    if (!renamed)
        return 0;
    struct volume_recipe whiteout = {.mode = S_IFCHR, .uid = uid, .gid = gid};
    return make(volume, parent, name, &whiteout, &(struct stat){0});
}
