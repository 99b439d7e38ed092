#include "backend/pool/io/execute.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include "backend/base/file.h"
#include "backend/pool/io/block.h"

static int sync_names(struct open_files *files, uint64_t file)
{
    TRY(file_sync_parent(files->folder, file_name_of(file).text));
    if (file < FILE_FIRST_SHARD)
        return 0;
    TRY(file_sync_parent(files->folder, shard_folder_name(shard_folder_of(file)).text));
    return io_sync(files->folder);
}

static int sync_file(struct open_files *files, uint64_t file, struct open_file *handle)
{
    handle->unsynced = false;
    TRY(io_sync(handle->fd));
    if (atomic_exchange(&handle->unsynced_name, false))
        TRY(sync_names(files, file));
    /* A file that someone deleted takes writes and syncs without complaint. */
    struct statx status;
    if (statx(handle->fd, "", AT_EMPTY_PATH, STATX_NLINK, &status) < 0)
        return -errno;
    return status.stx_nlink ? 0 : -ENOENT;
}

static int64_t refresh(struct open_file *handle)
{
    struct stat status;
    if (fstat(handle->fd, &status) < 0)
        return -errno;
    int result = posix_fadvise(handle->fd, 0, 0, POSIX_FADV_DONTNEED);
    return result ? -result : status.st_size;
}

static int write_scattered(int fd, const struct drive_request *request)
{
    const uint32_t *numbers = request->block_numbers;
    size_t count = request->length / BLOCK_BYTES;
    for (size_t first = 0, run; first < count; first += run) {
        for (run = 1; first + run < count && numbers[first + run] == numbers[first] + run;)
            run++;
        TRY(file_write(fd, request->data + first * BLOCK_BYTES, run * BLOCK_BYTES,
                       (uint64_t)numbers[first] * BLOCK_BYTES));
    }
    return 0;
}

/* On btrfs an overwrite needs free space, unless the file was marked while it was empty. */
static void overwrite_in_place(int fd)
{
    int flags;
    if (ioctl(fd, FS_IOC_GETFLAGS, &flags) < 0)
        return;
    flags |= FS_NOCOW_FL;
    (void)ioctl(fd, FS_IOC_SETFLAGS, &flags); /* Other filesystems refuse, and have no need. */
}

static int allocate(int fd, const struct drive_request *request)
{
    struct stat status;
    if (fstat(fd, &status) < 0)
        return -errno;
    uint64_t size = status.st_size;
    if (size == 0 && (request->file == FILE_IMAGE || request->file == FILE_LOG))
        overwrite_in_place(fd);
    /* XFS wants free space for the whole range, even for the part that the file has. */
    uint64_t start = (uint64_t)status.st_blocks * S_BLKSIZE >= size ? size : 0;
    int result = start < request->length ? io_allocate(fd, start, request->length - start) : 0;
    return result == -EOPNOTSUPP ? 0 : result;
}

static int64_t act(struct open_files *files, const struct drive_request *request,
                   struct open_file *handle)
{
    int64_t result;
    switch (request->kind) {
    case DRIVE_READ:
        result = file_read(handle->fd, request->data, request->length, request->offset);
        if (result >= 0)
            memset(request->data + result, 0, request->length - result);
        return result;
    case DRIVE_PREFETCH:
        return -posix_fadvise(handle->fd, request->offset, request->length, POSIX_FADV_WILLNEED);
    case DRIVE_WRITE:
        result = request->block_numbers
                     ? write_scattered(handle->fd, request)
                     : file_write(handle->fd, request->data, request->length, request->offset);
        handle->unsynced = true;
        return result;
    case DRIVE_SYNC:
        return sync_file(files, request->file, handle);
    case DRIVE_ALLOCATE:
        handle->unsynced = true;
        handle->unsynced_name = true;
        return allocate(handle->fd, request);
    case DRIVE_TRUNCATE:
        return io_truncate(handle->fd, request->length);
    default:
        return refresh(handle);
    }
}

int64_t drive_execute(struct open_files *files, const struct drive_request *request)
{
    if (request->kind == DRIVE_CALL)
        return request->call(&files->folder, request->data);
    if (request->kind == DRIVE_UNLINK) {
        files_forget(files, request->file);
        int result = io_unlink(files->folder, file_name_of(request->file).text);
        return result == -ENOENT ? 0 : result;
    }
    if (request->kind == DRIVE_REFRESH || request->kind == DRIVE_ALLOCATE)
        files_reopen_if_synced(files, request->file);
    bool writes = request->kind == DRIVE_WRITE || request->kind == DRIVE_TRUNCATE;
    if (writes)
        files_reopen_if_read_only(files, request->file);
    struct open_file *handle;
    TRY(files_take(files, request->file, request->kind == DRIVE_ALLOCATE, &handle));
    bool refused = writes && handle->read_only && !folder_is_writable(files->folder);
    int64_t result = refused ? -EROFS : act(files, request, handle);
    files_put_back(files, handle);
    return result;
}
