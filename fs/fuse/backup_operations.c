#include "fs/fuse/backup_operations.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "backend/base/log.h"
#include "fs/fuse/backup_session.h"
#include "fs/fuse/replies.h"

#define FOLLOW_CACHE_SECONDS 1.0
#define BLOCK_BYTES 4096
#define DOT_ENTRIES 2

static struct backup_session *backup_of(fuse_req_t request)
{
    return session_context(request);
}

static struct catalog *files_for(fuse_req_t request, uint64_t inode)
{
    return browser_files(backup_of(request)->browser, inode);
}

static double cache_seconds(fuse_req_t request)
{
    return backup_of(request)->follow_ns > 0 ? FOLLOW_CACHE_SECONDS : REPLY_CACHE_SECONDS;
}

/* For the result of a query about an inode. ESTALE makes the kernel look its path up again. */
static int for_kernel(int result, const struct error *error)
{
    if (result >= 0 || result == -ENXIO)
        return result;
    if (result == -ENOENT)
        return -ESTALE;
    log_warning("%s", error->message);
    return -EIO;
}

static void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    /* Only NFS asks for "..", and a catalog does not record it. */
    if (strlen(name) > NAME_MAX || strcmp(name, "..") == 0) {
        fuse_reply_err(request, strlen(name) > NAME_MAX ? ENAMETOOLONG : ESTALE);
        return;
    }
    AUTO(catalog_close) struct catalog *files = files_for(request, parent);
    struct error error;
    struct stat found = {0};
    uint64_t inode = parent;
    int result = 0;
    if (strcmp(name, ".") != 0)
        result = catalog_lookup(files, parent, name, strlen(name), &inode, &error);
    if (result == 0)
        result = browser_stat(files, inode, &found, &error);
    else if (result == -ENOENT)
        result = 0;
    struct fuse_entry_param entry = reply_entry_for(&found);
    entry.entry_timeout = entry.attr_timeout = cache_seconds(request);
    if (result < 0)
        fuse_reply_err(request, -for_kernel(result, &error));
    else
        fuse_reply_entry(request, &entry);
}

static void on_getattr(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
    (void)file;
    AUTO(catalog_close) struct catalog *files = files_for(request, inode);
    struct error error;
    struct stat found;
    int result = for_kernel(browser_stat(files, inode, &found, &error), &error);
    if (result < 0)
        fuse_reply_err(request, -result);
    else
        fuse_reply_attr(request, &found, cache_seconds(request));
}

static void on_readlink(fuse_req_t request, fuse_ino_t inode)
{
    AUTO(catalog_close) struct catalog *files = files_for(request, inode);
    AUTO_BUFFER struct buffer target = {0};
    struct catalog_inode attributes;
    struct error error;
    int result = for_kernel(catalog_stat(files, inode, &attributes, &target, &error), &error);
    buffer_put_u8(&target, 0);
    if (result < 0)
        fuse_reply_err(request, -result);
    else
        fuse_reply_readlink(request, (const char *)target.data);
}

static void on_open(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
    struct backup_session *backup = backup_of(request);
    struct error error;
    int result = for_kernel(browser_hold(backup->browser, inode, &error), &error);
    file->keep_cache = backup->follow_ns == 0;
    file->noflush = true;
    if (result < 0)
        fuse_reply_err(request, -result);
    else if (fuse_reply_open(request, file) != 0)
        browser_release(backup->browser, inode);
}

static void on_release(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
    (void)file;
    browser_release(backup_of(request)->browser, inode);
    fuse_reply_err(request, 0);
}

static void on_read(fuse_req_t request, fuse_ino_t inode, size_t size, off_t offset,
                    struct fuse_file_info *file)
{
    (void)file;
    AUTO(catalog_close) struct catalog *files = files_for(request, inode);
    void *data = session_reply_buffer(request);
    struct catalog_inode attributes;
    struct error error;
    int result = catalog_stat(files, inode, &attributes, NULL, &error);
    if (result == 0) {
        size = MIN(MIN(size, SESSION_REQUEST_MAX),
                   attributes.size - MIN(attributes.size, (uint64_t)offset));
        result = reader_file(backup_of(request)->reader, files, inode, offset, data, size, &error);
    }
    if (result == 0) {
        fuse_reply_buf(request, data, size);
        return;
    }
    log_warning("%s%s", error.message,
                result == -ENOMEDIUM ? "; `tierfs restore --path` does that" : "");
    fuse_reply_err(request, EIO);
}

static void on_lseek(fuse_req_t request, fuse_ino_t inode, off_t offset, int whence,
                     struct fuse_file_info *file)
{
    (void)file;
    AUTO(catalog_close) struct catalog *files = files_for(request, inode);
    struct error error;
    int64_t found = browser_seek(files, inode, offset, whence, &error);
    if (found < 0)
        fuse_reply_err(request, -for_kernel((int)found, &error));
    else
        fuse_reply_lseek(request, found);
}

/* An open directory lists one generation. The kernel sends it one request at a time. */
struct open_directory {
    struct catalog *files;
    uint64_t position; /* how many entries come up to `last_name`, the dots aside */
    char last_name[NAME_MAX + 1];
};

static struct open_directory *directory_of(const struct fuse_file_info *file)
{
    struct open_directory *directory;
    memcpy(&directory, &file->fh, sizeof(void *));
    return directory;
}

static void close_directory(struct open_directory *directory)
{
    if (directory->files)
        catalog_close(directory->files);
    free(directory);
}

static void on_opendir(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
    (void)inode;
    struct open_directory *directory = NEW(struct open_directory);
    memcpy(&file->fh, &directory, sizeof(void *));
    if (fuse_reply_open(request, file) != 0)
        close_directory(directory);
}

static void on_releasedir(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
    (void)inode;
    close_directory(directory_of(file));
    fuse_reply_err(request, 0);
}

struct listing {
    struct reply_listing reply;
    struct open_directory *directory;
    uint64_t start; /* the position from which entries are wanted */
};

static int list_entry(void *context, const char *name, uint64_t inode, struct error *error)
{
    struct listing *listing = context;
    struct open_directory *directory = listing->directory;
    if (directory->position >= listing->start) {
        /* An entry whose inode is unreadable must not hide those after it. */
        struct catalog_inode attributes;
        bool known = catalog_stat(directory->files, inode, &attributes, NULL, error) == 0;
        struct stat found = {.st_ino = inode, .st_mode = known ? attributes.mode : 0};
        if (!reply_listing_add(&listing->reply, name, &found,
                               DOT_ENTRIES + directory->position + 1))
            return VISIT_STOP;
    }
    directory->position++;
    snprintf(directory->last_name, sizeof directory->last_name, "%s", name);
    return 0;
}

static void on_readdir(fuse_req_t request, fuse_ino_t inode, size_t size, off_t offset,
                       struct fuse_file_info *file)
{
    struct open_directory *directory = directory_of(file);
    struct listing listing = {reply_listing_begin(request, size, false), directory,
                              MAX(offset, DOT_ENTRIES) - DOT_ENTRIES};
    if (offset == 0 || !directory->files) {
        AUTO(catalog_close) struct catalog *before = directory->files;
        directory->files = files_for(request, inode);
    }
    if (listing.start < directory->position)
        directory->position = 0;
    struct stat self = {.st_ino = inode, .st_mode = S_IFDIR};
    for (off_t dot = offset; dot < DOT_ENTRIES; dot++)
        reply_listing_add(&listing.reply, dot == 0 ? "." : "..", &self, dot + 1);

    AUTO(free) char *after = directory->position > 0 ? memory_string(directory->last_name) : NULL;
    struct error error;
    int result = catalog_list(directory->files, inode, after, list_entry, &listing, &error);
    reply_listing_send(&listing.reply, for_kernel(result, &error));
}

struct xattr_search {
    const char *name; /* NULL gathers the names */
    struct buffer found;
};

static int visit_xattr(void *context, const char *name, const void *value, size_t length,
                       struct error *error)
{
    (void)error;
    struct xattr_search *search = context;
    if (!search->name) {
        buffer_put(&search->found, name, strlen(name) + 1);
        return 0;
    }
    if (strcmp(name, search->name) != 0)
        return 0;
    buffer_put(&search->found, value, length);
    return VISIT_STOP;
}

static void on_getxattr(fuse_req_t request, fuse_ino_t inode, const char *name, size_t size)
{
    AUTO(catalog_close) struct catalog *files = files_for(request, inode);
    struct xattr_search search = {.name = name};
    struct error error;
    int result = for_kernel(catalog_xattrs(files, inode, visit_xattr, &search, &error), &error);
    if (name)
        reply_sized(request, result == 0 ? -ENODATA : result, &search.found, size);
    else
        reply_xattr_names(request, result, &search.found, size);
    buffer_free(&search.found);
}

static void on_listxattr(fuse_req_t request, fuse_ino_t inode, size_t size)
{
    on_getxattr(request, inode, NULL, size);
}

static void on_statfs(fuse_req_t request, fuse_ino_t inode)
{
    AUTO(catalog_close) struct catalog *files = files_for(request, inode);
    const struct commit *commit = catalog_commit(files);
    struct statvfs space = {.f_bsize = BLOCK_BYTES,
                            .f_frsize = BLOCK_BYTES,
                            .f_blocks = commit->bytes / BLOCK_BYTES + 1,
                            .f_files = commit->inodes,
                            .f_namemax = NAME_MAX};
    fuse_reply_statfs(request, &space);
}

const struct fuse_lowlevel_ops backup_operations = {
    .lookup = on_lookup,
    .getattr = on_getattr,
    .readlink = on_readlink,
    .open = on_open,
    .release = on_release,
    .read = on_read,
    .lseek = on_lseek,
    .opendir = on_opendir,
    .readdir = on_readdir,
    .releasedir = on_releasedir,
    .getxattr = on_getxattr,
    .listxattr = on_listxattr,
    .statfs = on_statfs,
};
