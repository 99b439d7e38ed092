#include "backend/pool/io/names.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <linux/fs.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "backend/base/file.h"
#include "backend/pool/io/block.h"

#define HANDLES_KEPT 32

struct handle {
    int fd;
    bool read_only;
    unsigned users; /* the table counts as one */
    uint64_t last_use;
    /* Kept open until synced, so that the sync reports every error since the write. */
    atomic_bool unsynced;
    atomic_bool unsynced_name;
};

unsigned folder_bucket(uint64_t file)
{
    return (file >> 32) % FOLDER_BUCKETS;
}

struct file_name folder_bucket_name(unsigned bucket)
{
    struct file_name name;
    REQUIRE(snprintf(name.text, sizeof name.text, NAME_SEGMENTS "/%02x", bucket) > 0);
    return name;
}

struct file_name file_name_of(uint64_t file)
{
    if (file == FILE_IMAGE)
        return (struct file_name){"meta.db"};
    if (file == FILE_LOG)
        return (struct file_name){"meta.wal"};
    if (file == FILE_SPILL)
        return (struct file_name){"meta.spill"};
    struct file_name name;
    REQUIRE(snprintf(name.text, sizeof name.text, NAME_SEGMENTS "/%02x/%016" PRIx64,
                     folder_bucket(file), file) > 0);
    return name;
}

void folder_init(struct folder *folder)
{
    folder->fd = -1;
    mutex_init(&folder->lock, RANK_DISK_FILES);
}

static void put_back(struct folder *folder, struct handle *handle)
{
    if (!handle)
        return;
    mutex_lock(&folder->lock);
    bool last = --handle->users == 0;
    mutex_unlock(&folder->lock);
    if (last) {
        io_close(&handle->fd);
        free(handle);
    }
}

static void forget(struct folder *folder, uint64_t file)
{
    mutex_lock(&folder->lock);
    struct handle *handle = map_remove(&folder->handles, file);
    mutex_unlock(&folder->lock);
    put_back(folder, handle);
}

static struct handle *remove_oldest(struct folder *folder)
{
    LOCKED(&folder->lock);
    if (folder->handles.count <= HANDLES_KEPT)
        return NULL;
    struct handle *oldest = NULL;
    uint64_t file = 0;
    MAP_EACH (slot, &folder->handles) {
        struct handle *handle = slot->value;
        if (handle->users == 1 && !handle->unsynced &&
            (!oldest || handle->last_use < oldest->last_use)) {
            oldest = handle;
            file = slot->key;
        }
    }
    return oldest ? map_remove(&folder->handles, file) : NULL;
}

/* The open handle if there is one; otherwise `fresh`, which may be NULL. */
static struct handle *borrow(struct folder *folder, uint64_t file, struct handle *fresh)
{
    LOCKED(&folder->lock);
    struct handle *handle = map_get(&folder->handles, file);
    if (!handle && fresh) {
        handle = fresh;
        map_put(&folder->handles, file, handle);
    }
    if (handle) {
        handle->users++;
        handle->last_use = ++folder->uses;
    }
    return handle;
}

static int make_room_for(struct folder *folder, uint64_t file)
{
    if (folder->expect_label && faccessat(folder->fd, NAME_LABEL, F_OK, 0) < 0 &&
        faccessat(folder->fd, NAME_WITNESS, F_OK, 0) < 0)
        return -ENODEV;
    if (file < FILE_FIRST_SHARD)
        return 0;
    int result = io_mkdir(folder->fd, NAME_SEGMENTS, 0700);
    if (result == 0 || result == -EEXIST)
        result = io_mkdir(folder->fd, folder_bucket_name(folder_bucket(file)).text, 0700);
    return result == -EEXIST ? 0 : result;
}

static int open_file(struct folder *folder, uint64_t file, bool create, bool *read_only)
{
    struct file_name name = file_name_of(file);
    /* These are read a page at a time, and gain from the kernel's cache and readahead. */
    int direct = file == FILE_IMAGE || file == FILE_SPILL ? 0 : O_DIRECT;
    int flags = O_RDWR | O_NOFOLLOW | (create ? O_CREAT : 0);
    for (;;) {
        int fd = io_open(folder->fd, name.text, flags | direct, 0600);
        if (fd == -EINVAL && direct)
            direct = 0;
        else if ((fd == -EROFS || fd == -EACCES) && flags == (O_RDWR | O_NOFOLLOW))
            flags = O_RDONLY | O_NOFOLLOW;
        else
            return fd;
        *read_only = (flags & O_ACCMODE) == O_RDONLY;
    }
}

static int take(struct folder *folder, uint64_t file, bool create, struct handle **handle)
{
    *handle = borrow(folder, file, NULL);
    if (*handle)
        return 0;
    put_back(folder, remove_oldest(folder));
    if (create)
        TRY(make_room_for(folder, file));
    bool read_only = false;
    int fd = open_file(folder, file, create, &read_only);
    TRY(fd);
    struct handle *fresh = NEW(struct handle);
    fresh->fd = fd;
    fresh->read_only = read_only;
    fresh->users = 1;
    *handle = borrow(folder, file, fresh);
    if (*handle != fresh)
        put_back(folder, fresh);
    return 0;
}

static int sync_names(struct folder *folder, uint64_t file)
{
    TRY(file_sync_parent(folder->fd, file_name_of(file).text));
    if (file < FILE_FIRST_SHARD)
        return 0;
    TRY(file_sync_parent(folder->fd, folder_bucket_name(folder_bucket(file)).text));
    return io_sync(folder->fd);
}

static int sync_file(struct folder *folder, uint64_t file, struct handle *handle)
{
    handle->unsynced = false;
    TRY(io_sync(handle->fd));
    if (atomic_exchange(&handle->unsynced_name, false))
        TRY(sync_names(folder, file));
    /* A file that someone deleted takes writes and syncs without complaint. */
    struct statx status;
    if (statx(handle->fd, "", AT_EMPTY_PATH, STATX_NLINK, &status) < 0)
        return -errno;
    return status.stx_nlink ? 0 : -ENOENT;
}

static int64_t refresh(struct handle *handle)
{
    struct stat status;
    if (fstat(handle->fd, &status) < 0)
        return -errno;
    int result = posix_fadvise(handle->fd, 0, 0, POSIX_FADV_DONTNEED);
    return result ? -result : status.st_size;
}

static int write_scattered(int fd, const struct drive_request *order)
{
    const uint32_t *numbers = order->block_numbers;
    size_t count = order->length / BLOCK_BYTES;
    for (size_t first = 0, run; first < count; first += run) {
        for (run = 1; first + run < count && numbers[first + run] == numbers[first] + run;)
            run++;
        TRY(file_write(fd, order->data + first * BLOCK_BYTES, run * BLOCK_BYTES,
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

static int allocate(int fd, const struct drive_request *order)
{
    struct stat status;
    if (fstat(fd, &status) < 0)
        return -errno;
    uint64_t size = status.st_size;
    if (size == 0 && (order->file == FILE_IMAGE || order->file == FILE_LOG))
        overwrite_in_place(fd);
    /* XFS wants free space for the whole range, even for the part that the file has. */
    uint64_t start = (uint64_t)status.st_blocks * S_BLKSIZE >= size ? size : 0;
    int result = start < order->length ? io_allocate(fd, start, order->length - start) : 0;
    return result == -EOPNOTSUPP ? 0 : result;
}

static int64_t act(struct folder *folder, const struct drive_request *order, struct handle *handle)
{
    int64_t result;
    switch (order->kind) {
    case DRIVE_READ:
        result = file_read(handle->fd, order->data, order->length, order->offset);
        if (result >= 0)
            memset(order->data + result, 0, order->length - result);
        return result;
    case DRIVE_PREFETCH:
        return -posix_fadvise(handle->fd, order->offset, order->length, POSIX_FADV_WILLNEED);
    case DRIVE_WRITE:
        result = order->block_numbers
                     ? write_scattered(handle->fd, order)
                     : file_write(handle->fd, order->data, order->length, order->offset);
        handle->unsynced = true;
        return result;
    case DRIVE_SYNC:
        return sync_file(folder, order->file, handle);
    case DRIVE_ALLOCATE:
        handle->unsynced = true;
        handle->unsynced_name = true;
        return allocate(handle->fd, order);
    case DRIVE_TRUNCATE:
        return io_truncate(handle->fd, order->length);
    default:
        return refresh(handle);
    }
}

/* Drops a descriptor that may be of a file since deleted or replaced, unless a sync needs it. */
static void reopen_later(struct folder *folder, uint64_t file)
{
    struct handle *handle = borrow(folder, file, NULL);
    if (handle && !handle->unsynced)
        forget(folder, file);
    put_back(folder, handle);
}

/* A file that was opened while its filesystem was read-only stays so. */
static void reopen_to_write(struct folder *folder, uint64_t file)
{
    struct handle *handle = borrow(folder, file, NULL);
    if (handle && handle->read_only)
        forget(folder, file);
    put_back(folder, handle);
}

int64_t folder_execute(struct folder *folder, const struct drive_request *order)
{
    if (order->kind == DRIVE_CALL)
        return order->call(&folder->fd, order->data);
    if (order->kind == DRIVE_UNLINK) {
        forget(folder, order->file);
        int result = io_unlink(folder->fd, file_name_of(order->file).text);
        return result == -ENOENT ? 0 : result;
    }
    if (order->kind == DRIVE_REFRESH || order->kind == DRIVE_ALLOCATE)
        reopen_later(folder, order->file);
    bool writes = order->kind == DRIVE_WRITE || order->kind == DRIVE_TRUNCATE;
    if (writes)
        reopen_to_write(folder, order->file);
    struct handle *handle;
    TRY(take(folder, order->file, order->kind == DRIVE_ALLOCATE, &handle));
    bool refused = writes && handle->read_only && !folder_is_writable(folder->fd);
    int64_t result = refused ? -EROFS : act(folder, order, handle);
    put_back(folder, handle);
    return result;
}

bool folder_if_open(struct folder *folder, uint64_t file, bool (*use)(void *context, int fd),
                    void *context)
{
    /* Under the lock, so that this thread is never the one left to close the file. */
    LOCKED(&folder->lock);
    struct handle *handle = map_get(&folder->handles, file);
    if (handle)
        handle->last_use = ++folder->uses;
    return handle && use(context, handle->fd);
}

void folder_share_lock(struct folder *folder)
{
    /* If this fails, the disk passes for one in use until the calls return, which is safe. */
    if (folder->expect_label)
        (void)flock(folder->fd, LOCK_SH | LOCK_NB);
}

bool folder_is_writable(int folder)
{
    /* After an error, ext4 may refuse writes while its mount still says "rw". */
    AUTO_FD int fd = io_open(folder, NAME_WITNESS, O_WRONLY | O_NOFOLLOW, 0);
    return fd != -EROFS && (faccessat(folder, ".", W_OK, AT_EACCESS) == 0 || errno != EROFS);
}

void folder_close(struct folder *folder)
{
    mutex_lock(&folder->lock);
    AUTO_MAP struct map handles = folder->handles;
    folder->handles = (struct map){0};
    mutex_unlock(&folder->lock);
    MAP_EACH (slot, &handles)
        put_back(folder, slot->value);
    io_close(&folder->fd);
}
