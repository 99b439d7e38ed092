/* Operations on directories and the names in them. */
#include <errno.h>
#include <linux/fs.h>

#include "fs/fuse/volume_operations.h"

/* The kernel never forgets an entry that it did not receive, so that hold is dropped here. */
static void reply_held(fuse_req_t request, int result, const struct stat *found)
{
    if (result < 0) {
        fuse_reply_err(request, -result);
        return;
    }
    struct volume *volume = request_volume(request);
    struct fuse_entry_param entry = reply_entry_for(found);
    if (fuse_reply_entry(request, &entry) < 0)
        volume_forget(volume, found->st_ino, 1);
}

static void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    struct stat found;
    int result = volume_lookup(request_volume(request), parent, name, &found);
    if (result == -ENOENT) {
        struct fuse_entry_param absent = reply_entry_for(&(struct stat){0});
        fuse_reply_entry(request, &absent);
    } else {
        reply_held(request, result, &found);
    }
}

static void on_forget(fuse_req_t request, fuse_ino_t inode, uint64_t holds)
{
    volume_forget(request_volume(request), inode, holds);
    fuse_reply_none(request);
}

static void on_forget_many(fuse_req_t request, size_t count, struct fuse_forget_data *forgotten)
{
    for (size_t i = 0; i < count; i++)
        volume_forget(request_volume(request), forgotten[i].ino, forgotten[i].nlookup);
    fuse_reply_none(request);
}

static int make(fuse_req_t request, fuse_ino_t parent, const char *name,
                struct volume_recipe recipe, struct stat *made)
{
    const struct fuse_ctx *caller = fuse_req_ctx(request);
    recipe.uid = caller->uid;
    recipe.gid = caller->gid;
    recipe.umask = caller->umask;
    return volume_make(request_volume(request), parent, name, &recipe, made);
}

static void on_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                     dev_t device)
{
    struct stat made;
    struct volume_recipe recipe = {.mode = mode, .device = device};
    reply_held(request, make(request, parent, name, recipe, &made), &made);
}

static void on_mkdir(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode)
{
    on_mknod(request, parent, name, S_IFDIR | (mode & ALLPERMS), 0);
}

static void on_symlink(fuse_req_t request, const char *target, fuse_ino_t parent, const char *name)
{
    struct stat made;
    struct volume_recipe recipe = {.mode = S_IFLNK | ACCESSPERMS, .target = target};
    reply_held(request, make(request, parent, name, recipe, &made), &made);
}

static void on_create(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                      struct fuse_file_info *file)
{
    struct volume *volume = request_volume(request);
    struct stat made;
    struct volume_recipe recipe = {.mode = S_IFREG | (mode & ALLPERMS)};
    int result = make(request, parent, name, recipe, &made);
    if (result < 0)
        fuse_reply_err(request, -result);
    else if (!volume_contents_reply_created(request, &made, file))
        volume_forget(volume, made.st_ino, 1);
}

static void on_link(fuse_req_t request, fuse_ino_t inode, fuse_ino_t parent, const char *name)
{
    struct stat found;
    reply_held(request, volume_link(request_volume(request), inode, parent, name, &found), &found);
}

static void on_unlink(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    fuse_reply_err(request, -volume_unlink(request_volume(request), parent, name));
}

static void on_rmdir(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    fuse_reply_err(request, -volume_rmdir(request_volume(request), parent, name));
}

/* The kernel's cached listing of a directory that has moved still has the old "..". */
static void refresh_if_directory(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    struct stat moved;
    if (volume_lookup(request_volume(request), parent, name, &moved) < 0)
        return;
    if (S_ISDIR(moved.st_mode))
        session_invalidate_inode(session_of(request), moved.st_ino);
    volume_forget(request_volume(request), moved.st_ino, 1);
}

static void on_rename(fuse_req_t request, fuse_ino_t parent, const char *name,
                      fuse_ino_t new_parent, const char *new_name, unsigned flags)
{
    struct volume *volume = request_volume(request);
    const struct fuse_ctx *caller = fuse_req_ctx(request);
    /* With RENAME_NOREPLACE too, the kernel has locked both directories and found the name free. */
    int result = flags & RENAME_WHITEOUT
                     ? volume_rename_whiteout(volume, parent, name, new_parent, new_name,
                                              caller->uid, caller->gid)
                     : volume_rename(volume, parent, name, new_parent, new_name, flags);
    if (result == 0 && parent != new_parent) {
        refresh_if_directory(request, new_parent, new_name);
        if (flags == RENAME_EXCHANGE)
            refresh_if_directory(request, parent, name);
    }
    fuse_reply_err(request, -result);
}

static void on_readlink(fuse_req_t request, fuse_ino_t inode)
{
    char target[VOLUME_TARGET_MAX + 1];
    int result = volume_readlink(request_volume(request), inode, target);
    if (result < 0)
        fuse_reply_err(request, -result);
    else
        fuse_reply_readlink(request, target);
}

/* After this answer the kernel opens directories by itself, and caches their listings. */
static void on_opendir(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
    (void)inode;
    (void)file;
    fuse_reply_err(request, ENOSYS);
}

/* Always with attributes: the kernel takes no plain readdir once it has been offered this. */
static void on_readdirplus(fuse_req_t request, fuse_ino_t directory, size_t size, off_t cookie,
                           struct fuse_file_info *file)
{
    (void)file;
    struct reply_listing listing = reply_listing_begin(request, size, true);
    struct volume *volume = request_volume(request);
    bool left_out;
    int result =
        volume_list(volume, directory, cookie, true, reply_listing_add, &listing, &left_out);
    /* The kernel would take what it has cached for the whole, and end later listings with it. */
    if (left_out && listing.length == 0)
        session_invalidate_inode(session_of(request), directory);
    reply_listing_send(&listing, result);
}

void volume_names_fill(struct fuse_lowlevel_ops *operations)
{
    operations->lookup = on_lookup;
    operations->forget = on_forget;
    operations->forget_multi = on_forget_many;
    operations->mknod = on_mknod;
    operations->mkdir = on_mkdir;
    operations->symlink = on_symlink;
    operations->create = on_create;
    operations->link = on_link;
    operations->unlink = on_unlink;
    operations->rmdir = on_rmdir;
    operations->rename = on_rename;
    operations->readlink = on_readlink;
    operations->opendir = on_opendir;
    operations->readdirplus = on_readdirplus;
}
