#include "backend/pool/io/files.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include "backend/base/file.h"
#include "backend/pool/io/names.h"

#define HANDLES_KEPT 32

void files_init(struct open_files *files)
{
    files->folder = -1;
    mutex_init(&files->lock, RANK_DISK_FILES);
}

void files_put_back(struct open_files *files, struct open_file *handle)
{
    if (!handle)
        return;
    mutex_lock(&files->lock);
    bool last = --handle->users == 0;
    mutex_unlock(&files->lock);
    if (last) {
        io_close(&handle->fd);
        free(handle);
    }
}

void files_forget(struct open_files *files, uint64_t file)
{
    mutex_lock(&files->lock);
    struct open_file *handle = map_remove(&files->handles, file);
    mutex_unlock(&files->lock);
    files_put_back(files, handle);
}

static struct open_file *remove_oldest(struct open_files *files)
{
    LOCKED(&files->lock);
    if (files->handles.count <= HANDLES_KEPT)
        return NULL;
    struct open_file *oldest = NULL;
    uint64_t file = 0;
    MAP_EACH (slot, &files->handles) {
        struct open_file *handle = slot->value;
        if (handle->users == 1 && !handle->unsynced &&
            (!oldest || handle->last_use < oldest->last_use)) {
            oldest = handle;
            file = slot->key;
        }
    }
    return oldest ? map_remove(&files->handles, file) : NULL;
}

/* The open handle if there is one; otherwise `fresh`, which may be NULL. */
static struct open_file *borrow(struct open_files *files, uint64_t file, struct open_file *fresh)
{
    LOCKED(&files->lock);
    struct open_file *handle = map_get(&files->handles, file);
    if (!handle && fresh) {
        handle = fresh;
        map_put(&files->handles, file, handle);
    }
    if (handle) {
        handle->users++;
        handle->last_use = ++files->uses;
    }
    return handle;
}

/* Nothing is created in a folder that has lost its label (invariant 5). */
static int prepare_to_create(struct open_files *files, uint64_t file)
{
    if (files->expect_label && faccessat(files->folder, NAME_LABEL, F_OK, 0) < 0 &&
        faccessat(files->folder, NAME_WITNESS, F_OK, 0) < 0)
        return -ENODEV;
    if (file < FILE_FIRST_SHARD)
        return 0;
    int result = io_mkdir(files->folder, NAME_SEGMENTS, 0700);
    if (result == 0 || result == -EEXIST)
        result = io_mkdir(files->folder, shard_folder_name(shard_folder_of(file)).text, 0700);
    return result == -EEXIST ? 0 : result;
}

static int open_by_number(struct open_files *files, uint64_t file, bool create, bool *read_only)
{
    struct file_name name = file_name_of(file);
    /* These are read a page at a time, and gain from the kernel's cache and readahead. */
    int direct = file == FILE_IMAGE || file == FILE_SPILL ? 0 : O_DIRECT;
    int flags = O_RDWR | O_NOFOLLOW | (create ? O_CREAT : 0);
    for (;;) {
        int fd = io_open(files->folder, name.text, flags | direct, 0600);
        if (fd == -EINVAL && direct)
            direct = 0;
        else if ((fd == -EROFS || fd == -EACCES) && flags == (O_RDWR | O_NOFOLLOW))
            flags = O_RDONLY | O_NOFOLLOW;
        else
            return fd;
        *read_only = (flags & O_ACCMODE) == O_RDONLY;
    }
}

int files_take(struct open_files *files, uint64_t file, bool create, struct open_file **handle)
{
    *handle = borrow(files, file, NULL);
    if (*handle)
        return 0;
    files_put_back(files, remove_oldest(files));
    if (create)
        TRY(prepare_to_create(files, file));
    bool read_only = false;
    int fd = open_by_number(files, file, create, &read_only);
    TRY(fd);
    struct open_file *fresh = NEW(struct open_file);
    fresh->fd = fd;
    fresh->read_only = read_only;
    fresh->users = 1;
    *handle = borrow(files, file, fresh);
    if (*handle != fresh)
        files_put_back(files, fresh);
    return 0;
}

void files_reopen_if_synced(struct open_files *files, uint64_t file)
{
    struct open_file *handle = borrow(files, file, NULL);
    if (handle && !handle->unsynced)
        files_forget(files, file);
    files_put_back(files, handle);
}

void files_reopen_if_read_only(struct open_files *files, uint64_t file)
{
    struct open_file *handle = borrow(files, file, NULL);
    if (handle && handle->read_only)
        files_forget(files, file);
    files_put_back(files, handle);
}

bool files_if_open(struct open_files *files, uint64_t file, bool (*use)(void *context, int fd),
                   void *context)
{
    /* Under the lock, so that this thread is never the one left to close the file. */
    LOCKED(&files->lock);
    struct open_file *handle = map_get(&files->handles, file);
    if (handle)
        handle->last_use = ++files->uses;
    return handle && use(context, handle->fd);
}

void files_share_lock(struct open_files *files)
{
    /* If this fails, the disk passes for one in use until the calls return, which is safe. */
    int folder = __atomic_load_n(&files->folder, __ATOMIC_ACQUIRE);
    if (folder >= 0)
        (void)flock(folder, LOCK_SH | LOCK_NB);
}

void files_set_folder(int *folder, int fd) /* NOLINT(readability-non-const-parameter) */
{
    /* Whoever finds this call hung reads it, from another thread. */
    __atomic_store_n(folder, fd, __ATOMIC_RELEASE);
}

void files_close(struct open_files *files)
{
    /* The lock goes first: nothing more is written, and closing a file can hang. */
    io_close(&files->folder);
    mutex_lock(&files->lock);
    AUTO_MAP struct map handles = files->handles;
    files->handles = (struct map){0};
    mutex_unlock(&files->lock);
    MAP_EACH (slot, &handles)
        files_put_back(files, slot->value);
}

bool folder_is_writable(int folder)
{
    /* After an error, ext4 may refuse writes while its mount still says "rw". */
    AUTO_FD int fd = io_open(folder, NAME_WITNESS, O_WRONLY | O_NOFOLLOW, 0);
    return fd != -EROFS && (faccessat(folder, ".", W_OK, AT_EACCESS) == 0 || errno != EROFS);
}
