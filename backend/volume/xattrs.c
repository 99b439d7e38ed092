#include "backend/volume/xattrs.h"

#include <sys/xattr.h>

#include "backend/meta/tables/xattr_table.h"
#include "backend/volume/acl.h"
#include "backend/volume/recount.h"
#include "backend/volume/space.h"
#include "backend/volume/transaction.h"

/*
 * The flag that must be set for an inode to have this attribute. The kernel asks for some of these
 * all the time, and the flags answer for absent ones without a query.
 */
static enum inode_flag flag_of(const char *name)
{
    if (strcmp(name, XATTRS_CAPABILITY_NAME) == 0)
        return INODE_HAS_CAPABILITY;
    if (strcmp(name, ACL_ACCESS_NAME) == 0)
        return INODE_HAS_ACCESS_ACL;
    if (strcmp(name, ACL_DEFAULT_NAME) == 0)
        return INODE_HAS_DEFAULT_ACL;
    return INODE_HAS_XATTRS;
}

static bool is_acl(const char *name)
{
    return flag_of(name) & (INODE_HAS_ACCESS_ACL | INODE_HAS_DEFAULT_ACL);
}

static int check_name(const char *name)
{
    static const char *const spaces[] = {"user.", "trusted.", "security."};
    if (!name[0] || strlen(name) > VOLUME_XATTR_NAME_MAX)
        return -ERANGE;
    for (size_t i = 0; i < COUNT_OF(spaces); i++)
        if (strncmp(name, spaces[i], strlen(spaces[i])) == 0)
            return name[strlen(spaces[i])] ? 0 : -EINVAL;
    /* Taking system.nfs4_acl, say, would make `cp -a` believe that such a list is enforced. */
    return is_acl(name) ? 0 : -EOPNOTSUPP;
}

/* An attribute that was lost must not look like one that was never set (invariant 3). */
static bool is_in_doubt(const struct volume *volume, const struct node *node)
{
    return (node->row.flags & INODE_DAMAGED) || recount_is_due(volume);
}

static int get(struct volume *volume, const struct node *node, const char *name,
               struct buffer *value)
{
    if (!(node->row.flags & flag_of(name)))
        return -ENODATA;
    int result = xattr_table_get(volume->sql, node->row.id, name, value);
    return result == -ENODATA && is_in_doubt(volume, node) ? -EIO : result;
}

static int store(struct volume *volume, struct node *node, const char *name, const void *value,
                 size_t length)
{
    node->row.flags |= INODE_HAS_XATTRS | flag_of(name);
    volume->transaction.extra_rows += length / KIB;
    node_stamp(volume, node);
    return xattr_table_put(volume->sql, node->row.id, name, value, length);
}

static int drop(struct volume *volume, struct node *node, const char *name)
{
    if (!(node->row.flags & flag_of(name)))
        return -ENODATA;
    TRY(xattr_table_delete(volume->sql, node->row.id, name));
    node->row.flags &= ~flag_of(name) | INODE_HAS_XATTRS;
    node_stamp(volume, node);
    return 0;
}

static int drop_if_there(struct volume *volume, struct node *node, const char *name)
{
    int result = drop(volume, node, name);
    return result == -ENODATA ? 0 : result;
}

int xattrs_put(struct volume *volume, struct node *node, const char *name, const void *value,
               size_t length, int flags)
{
    ASSERT_LOCKED(&volume->lock);
    TRY(check_name(name));
    if (length > VOLUME_XATTR_VALUE_MAX)
        return -E2BIG;
    struct xattr_usage others = {0};
    if (node->row.flags & INODE_HAS_XATTRS)
        TRY(xattr_table_usage(volume->sql, node->row.id, name, &others));
    if ((flags & XATTR_CREATE) && others.has_name)
        return -EEXIST;
    if ((flags & XATTR_REPLACE) && !others.has_name)
        return -ENODATA;
    if (others.list_bytes + strlen(name) + 1 > VOLUME_XATTR_LIST_MAX ||
        others.value_bytes + length > VOLUME_XATTR_TOTAL_MAX)
        return -ENOSPC;
    return store(volume, node, name, value, length);
}

/* An import may have stored any bytes under the name, and those count as no list. */
static int get_acl(struct volume *volume, const struct node *node, const char *name,
                   struct buffer *acl, bool *found)
{
    int result = get(volume, node, name, acl);
    *found = result == 0 && acl_classify(acl) >= ACL_MINIMAL;
    return result == -ENODATA ? 0 : result;
}

int xattrs_inherit(struct volume *volume, const struct node *parent, struct node *node,
                   mode_t umask)
{
    ASSERT_LOCKED(&volume->lock);
    AUTO_BUFFER struct buffer acl = {0};
    bool found;
    int result = get_acl(volume, parent, ACL_DEFAULT_NAME, &acl, &found);
    if (!found) {
        node->row.mode &= ~(umask & ACCESSPERMS);
        return result;
    }
    if (S_ISDIR(node->row.mode))
        TRY(store(volume, node, ACL_DEFAULT_NAME, acl.data, acl.length));
    node->row.mode &= ~ACCESSPERMS | acl_mode(&acl);
    if (acl_classify(&acl) == ACL_MINIMAL)
        return 0;
    acl_set_mode(&acl, node->row.mode);
    return store(volume, node, ACL_ACCESS_NAME, acl.data, acl.length);
}

int xattrs_follow_mode(struct volume *volume, struct node *node)
{
    ASSERT_LOCKED(&volume->lock);
    AUTO_BUFFER struct buffer acl = {0};
    bool found;
    TRY(get_acl(volume, node, ACL_ACCESS_NAME, &acl, &found));
    if (!found)
        return 0;
    acl_set_mode(&acl, node->row.mode);
    return store(volume, node, ACL_ACCESS_NAME, acl.data, acl.length);
}

int xattrs_drop_capability(struct volume *volume, struct node *node)
{
    ASSERT_LOCKED(&volume->lock);
    return drop_if_there(volume, node, XATTRS_CAPABILITY_NAME);
}

static int set_acl(struct volume *volume, struct node *node, const char *name, const void *value,
                   size_t length, int flags)
{
    const struct buffer acl = {.data = (uint8_t *)value, .length = length};
    enum acl_kind kind = acl_classify(&acl);
    bool access = flag_of(name) == INODE_HAS_ACCESS_ACL;
    if (S_ISLNK(node->row.mode))
        return -EOPNOTSUPP;
    if (kind == ACL_INVALID)
        return -EINVAL;
    if (kind == ACL_EMPTY)
        return drop_if_there(volume, node, name);
    if (!access)
        return S_ISDIR(node->row.mode) ? xattrs_put(volume, node, name, value, length, 0) : -EACCES;
    if (kind == ACL_MINIMAL)
        TRY(drop_if_there(volume, node, name));
    else
        TRY(xattrs_put(volume, node, name, value, length, 0));
    node->row.mode = (node->row.mode & ~ACCESSPERMS) | acl_mode(&acl);
    if (flags & VOLUME_XATTR_DROP_SETGID)
        node->row.mode &= ~S_ISGID;
    return 0;
}

int volume_set_xattr(struct volume *volume, uint64_t inode, const char *name, const void *value,
                     size_t length, int flags)
{
    volume_count_activity(volume);
    LOCKED(&volume->lock);
    TRY(space_admit(volume));
    struct node *node;
    TRY(node_get(volume, inode, &node));
    if (is_acl(name))
        TRY(set_acl(volume, node, name, value, length, flags));
    else
        TRY(xattrs_put(volume, node, name, value, length, flags));
    node_touch(volume, node);
    return 0;
}

int volume_remove_xattr(struct volume *volume, uint64_t inode, const char *name)
{
    volume_count_activity(volume);
    TRY(check_name(name));
    LOCKED(&volume->lock);
    TRY(space_admit_removal(volume));
    struct node *node;
    TRY(node_get(volume, inode, &node));
    TRY(is_acl(name) ? drop_if_there(volume, node, name) : drop(volume, node, name));
    node_touch(volume, node);
    return 0;
}

int volume_get_xattr(struct volume *volume, uint64_t inode, const char *name, struct buffer *value)
{
    volume_count_activity(volume);
    TRY(check_name(name));
    LOCKED(&volume->lock);
    struct node *node;
    TRY(node_get(volume, inode, &node));
    return get(volume, node, name, value);
}

int volume_list_xattrs(struct volume *volume, uint64_t inode, struct buffer *names)
{
    volume_count_activity(volume);
    LOCKED(&volume->lock);
    struct node *node;
    TRY(node_get(volume, inode, &node));
    if (!(node->row.flags & INODE_HAS_XATTRS))
        return 0;
    AUTO(sql_done) struct sql_rows *rows = xattr_table_of(volume->sql, inode);
    struct xattr xattr;
    int result;
    while ((result = xattr_table_next(rows, &xattr)) > 0) {
        buffer_put(names, xattr.name, xattr.name_length);
        buffer_put_u8(names, 0);
    }
    return result == 0 && !names->length && is_in_doubt(volume, node) ? -EIO : result;
}
