/* Operations on what an inode has besides its contents. */
#include <limits.h>
#include <linux/fuse.h>
#include <string.h>

#include "fs/fuse/volume_operations.h"

static const struct {
    int asked;
    unsigned field;
} field_names[] = {
    {FUSE_SET_ATTR_MODE, VOLUME_SET_MODE},   {FUSE_SET_ATTR_UID, VOLUME_SET_UID},
    {FUSE_SET_ATTR_GID, VOLUME_SET_GID},     {FUSE_SET_ATTR_SIZE, VOLUME_SET_SIZE},
    {FUSE_SET_ATTR_ATIME, VOLUME_SET_ATIME}, {FUSE_SET_ATTR_MTIME, VOLUME_SET_MTIME},
    {FUSE_SET_ATTR_CTIME, VOLUME_SET_CTIME},
};

static void on_getattr(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
    (void)file;
    struct stat found;
    reply_attributes(request, volume_stat(request_volume(request), inode, &found), &found);
}

static bool caller_may_keep_setgid(fuse_req_t request, gid_t group)
{
    const struct fuse_ctx *caller = fuse_req_ctx(request);
    if (caller->uid == 0 || caller->gid == group)
        return true;
    gid_t *groups = session_reply_buffer(request);
    int count = fuse_req_getgroups(request, NGROUPS_MAX, groups);
    for (int i = 0; i < MIN(count, NGROUPS_MAX); i++)
        if (groups[i] == group)
            return true;
    return false;
}

/* Without group execute, setgid grants nothing, and Linux lets a member of the group keep it. */
static bool loses_setgid(fuse_req_t request, const struct stat *file)
{
    return (file->st_mode & S_ISGID) &&
           ((file->st_mode & S_IXGRP) || !caller_may_keep_setgid(request, file->st_gid));
}

static unsigned privileges_lost(fuse_req_t request, const struct stat *file)
{
    return VOLUME_DROP_PRIVILEGES | (loses_setgid(request, file) ? VOLUME_DROP_SETGID : 0);
}

/*
 * A request to change nothing is what is left when the kernel wants setuid cleared before a write,
 * and leaves that to us. But chown(-1, -1) looks the same, and the kernel lets anybody send it. So
 * it counts only from those who may change the mode; the others lose the bits when they do write.
 */
static int fields_for_privileges(fuse_req_t request, fuse_ino_t inode, int asked)
{
    if (asked != 0 && !(asked & FATTR_KILL_SUIDGID))
        return 0;
    struct stat found;
    TRY(volume_stat(request_volume(request), inode, &found));
    uid_t caller = fuse_req_ctx(request)->uid;
    if (asked == 0 && caller != 0 && caller != found.st_uid)
        return 0;
    return (int)privileges_lost(request, &found);
}

static void on_setattr(fuse_req_t request, fuse_ino_t inode, struct stat *wanted, int asked,
                       struct fuse_file_info *file)
{
    (void)file;
    int dropped = fields_for_privileges(request, inode, asked);
    if (dropped < 0) {
        fuse_reply_err(request, -dropped);
        return;
    }
    unsigned fields = dropped;
    for (size_t i = 0; i < COUNT_OF(field_names); i++)
        if (asked & field_names[i].asked)
            fields |= field_names[i].field;
    if (asked & FUSE_SET_ATTR_ATIME_NOW)
        wanted->st_atim.tv_nsec = UTIME_NOW;
    if (asked & FUSE_SET_ATTR_MTIME_NOW)
        wanted->st_mtim.tv_nsec = UTIME_NOW;

    struct stat changed;
    int result = volume_change(request_volume(request), inode, fields, wanted, &changed);
    reply_attributes(request, result, &changed);
}

/* The protocol has a flag for this on a write, which libfuse does not pass on, and none elsewhere.
 */
int volume_attributes_before_write(fuse_req_t request, uint64_t inode)
{
    if (fuse_req_ctx(request)->uid == 0)
        return 0;
    struct stat found;
    TRY(volume_stat(request_volume(request), inode, &found));
    unsigned fields = privileges_lost(request, &found);
    if (!(found.st_mode & S_ISUID) && !(fields & VOLUME_DROP_SETGID))
        return 0;
    TRY(volume_change(request_volume(request), inode, fields, &found, NULL));
    session_invalidate_attributes(session_of(request), inode);
    return 0;
}

static int set_xattr(fuse_req_t request, fuse_ino_t inode, const char *name, const char *value,
                     size_t length, int flags)
{
    struct volume *volume = request_volume(request);
    if (strcmp(name, "system.posix_acl_access") == 0) {
        struct stat found;
        TRY(volume_stat(volume, inode, &found));
        if ((found.st_mode & S_ISGID) && !caller_may_keep_setgid(request, found.st_gid))
            flags |= VOLUME_XATTR_DROP_SETGID;
    }
    return volume_set_xattr(volume, inode, name, value, length, flags);
}

static void on_setxattr(fuse_req_t request, fuse_ino_t inode, const char *name, const char *value,
                        size_t length, int flags)
{
    fuse_reply_err(request, -set_xattr(request, inode, name, value, length, flags));
}

static void on_getxattr(fuse_req_t request, fuse_ino_t inode, const char *name, size_t size)
{
    AUTO_BUFFER struct buffer value = {0};
    int result = volume_get_xattr(request_volume(request), inode, name, &value);
    reply_sized(request, result, &value, size);
}

static void on_listxattr(fuse_req_t request, fuse_ino_t inode, size_t size)
{
    AUTO_BUFFER struct buffer names = {0};
    int result = volume_list_xattrs(request_volume(request), inode, &names);
    reply_xattr_names(request, result, &names, size);
}

static void on_removexattr(fuse_req_t request, fuse_ino_t inode, const char *name)
{
    fuse_reply_err(request, -volume_remove_xattr(request_volume(request), inode, name));
}

static void on_statfs(fuse_req_t request, fuse_ino_t inode)
{
    (void)inode;
    struct statvfs space;
    int result = volume_statfs(request_volume(request), &space);
    if (result < 0)
        fuse_reply_err(request, -result);
    else
        fuse_reply_statfs(request, &space);
}

void volume_attributes_fill(struct fuse_lowlevel_ops *operations)
{
    operations->getattr = on_getattr;
    operations->setattr = on_setattr;
    operations->setxattr = on_setxattr;
    operations->getxattr = on_getxattr;
    operations->listxattr = on_listxattr;
    operations->removexattr = on_removexattr;
    operations->statfs = on_statfs;
}
