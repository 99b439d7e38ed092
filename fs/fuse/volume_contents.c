/*
 * Operations on the bytes of files. A write and an fsync enter tierfs here.
 *
 * The kernel's writeback cache is off (handshake.c), so each write(2) arrives at once, in pieces of
 * up to 1 MiB, and its caller hears of ENOSPC. Only stores into a shared mapping come late. A write
 * is not durable until a commit. An fsync waits for one; since all changes share a transaction,
 * fdatasync and the fsync of a directory take the same path.
 */
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "fs/fuse/volume_operations.h"

/* The reply's count has 32 bits. Callers ask again for the rest. */
#define COPY_MAX (2 * GIB)

static struct mappable_files *request_mappable(fuse_req_t request)
{
    return &((struct mounted_volume *)session_context(request))->mappable;
}

static bool may_have_holes(struct volume *volume, uint64_t inode)
{
    struct stat found;
    return volume_stat(volume, inode, &found) < 0 ||
           (found.st_size > 0 && volume_seek(volume, inode, 0, SEEK_HOLE) != found.st_size);
}

/* The handle says only whether the file was counted as mappable. */
static void open_file(fuse_req_t request, uint64_t inode, struct fuse_file_info *file)
{
    file->fh = (file->flags & O_ACCMODE) == O_RDWR;
    bool first = file->fh && mappable_open(request_mappable(request), inode);
    file->keep_cache = !first || !may_have_holes(request_volume(request), inode);
}

static void close_file(struct mappable_files *mappable, uint64_t inode,
                       const struct fuse_file_info *file)
{
    if (file->fh)
        mappable_close(mappable, inode);
}

static void on_open(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
    struct mappable_files *mappable = request_mappable(request);
    volume_visit(request_volume(request), inode);
    open_file(request, inode, file);
    if (fuse_reply_open(request, file) < 0)
        close_file(mappable, inode, file);
}

bool volume_contents_reply_created(fuse_req_t request, const struct stat *made,
                                   struct fuse_file_info *file)
{
    struct mappable_files *mappable = request_mappable(request);
    struct fuse_entry_param entry = reply_entry_for(made);
    open_file(request, made->st_ino, file);
    if (fuse_reply_create(request, &entry, file) == 0)
        return true;
    close_file(mappable, made->st_ino, file);
    return false;
}

static void on_release(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
    close_file(request_mappable(request), inode, file);
    fuse_reply_err(request, 0);
}

static bool has_zero_page(const uint8_t *data, size_t length)
{
    size_t page = getpagesize();
    for (size_t at = 0; at < length; at += page)
        if (data[at] == 0 && memcmp(data + at, data + at + 1, MIN(page, length - at) - 1) == 0)
            return true;
    return false;
}

static void on_read(fuse_req_t request, fuse_ino_t inode, size_t size, off_t offset,
                    struct fuse_file_info *file)
{
    (void)file;
    void *data = session_reply_buffer(request);
    /* A short answer would be taken for the end of the file. */
    ssize_t length = size > SESSION_REQUEST_MAX
                         ? -EINVAL
                         : volume_read(request_volume(request), inode, offset, data, size);
    if (length < 0) {
        fuse_reply_err(request, -length);
        return;
    }
    if (has_zero_page(data, length))
        mappable_note_cached(request_mappable(request), inode);
    fuse_reply_buf(request, data, length);
}

static ssize_t write_file(fuse_req_t request, uint64_t inode, const char *data, size_t size,
                          off_t offset, const struct fuse_file_info *file)
{
    if (!file->writepage)
        TRY(volume_attributes_before_write(request, inode));
    return volume_write(request_volume(request), inode, offset, data, size);
}

static void reply_written(fuse_req_t request, int64_t length)
{
    if (length < 0)
        fuse_reply_err(request, -length);
    else
        fuse_reply_write(request, length);
}

static void on_write(fuse_req_t request, fuse_ino_t inode, const char *data, size_t size,
                     off_t offset, struct fuse_file_info *file)
{
    reply_written(request, write_file(request, inode, data, size, offset, file));
}

static void on_fsync(fuse_req_t request, fuse_ino_t inode, int data_only,
                     struct fuse_file_info *file)
{
    (void)data_only;
    (void)file;
    fuse_reply_err(request, -volume_sync_file(request_volume(request), inode));
}

static int64_t seek_without_holes(struct volume *volume, uint64_t inode, off_t offset, int whence)
{
    struct stat found;
    TRY(volume_stat(volume, inode, &found));
    if (offset >= found.st_size)
        return -ENXIO;
    return whence == SEEK_DATA ? offset : found.st_size;
}

static int64_t seek(fuse_req_t request, uint64_t inode, off_t offset, int whence)
{
    if (offset < 0)
        return -ENXIO;
    if (mappable_hides_holes(request_mappable(request), inode))
        return seek_without_holes(request_volume(request), inode, offset, whence);
    return volume_seek(request_volume(request), inode, offset, whence);
}

static void on_lseek(fuse_req_t request, fuse_ino_t inode, off_t offset, int whence,
                     struct fuse_file_info *file)
{
    (void)file;
    int64_t found = seek(request, inode, offset, whence);
    if (found < 0)
        fuse_reply_err(request, -found);
    else
        fuse_reply_lseek(request, found);
}

static void on_fallocate(fuse_req_t request, fuse_ino_t inode, int mode, off_t offset, off_t length,
                         struct fuse_file_info *file)
{
    (void)file;
    /* A page that is punched in part stays cached, and another part may be a hole already. */
    if ((mode & ~FALLOC_FL_KEEP_SIZE) && (offset | length) % getpagesize() != 0)
        mappable_note_cached(request_mappable(request), inode);
    int result = volume_attributes_before_write(request, inode);
    if (result == 0)
        result = volume_allocate(request_volume(request), inode, mode, offset, length);
    fuse_reply_err(request, -result);
}

static void on_copy_file_range(fuse_req_t request, fuse_ino_t from, off_t from_offset,
                               struct fuse_file_info *from_file, fuse_ino_t to, off_t to_offset,
                               struct fuse_file_info *to_file, size_t length, int flags)
{
    (void)from_file;
    (void)to_file;
    (void)flags;
    int64_t result = volume_attributes_before_write(request, to);
    if (result == 0)
        result = volume_clone(request_volume(request), from, from_offset, to, to_offset,
                              MIN(length, COPY_MAX));
    reply_written(request, result);
}

void volume_contents_fill(struct fuse_lowlevel_ops *operations)
{
    operations->open = on_open;
    operations->release = on_release;
    operations->read = on_read;
    operations->write = on_write;
    operations->fsync = on_fsync;
    operations->fsyncdir = on_fsync;
    operations->lseek = on_lseek;
    operations->fallocate = on_fallocate;
    operations->copy_file_range = on_copy_file_range;
}
