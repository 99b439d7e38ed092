#include "backend/base/io.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#define CALL(call)                                                                                 \
    ({                                                                                             \
        long result_ = TEMP_FAILURE_RETRY(call);                                                   \
        result_ < 0 ? -errno : result_;                                                            \
    })

int io_open(int directory, const char *name, int flags, mode_t mode)
{
    return CALL(openat(directory, name, flags | O_CLOEXEC, mode));
}

ssize_t io_read(int fd, void *data, size_t length, uint64_t offset)
{
    return CALL(pread(fd, data, length, offset));
}

ssize_t io_write(int fd, const void *data, size_t length, uint64_t offset)
{
    return CALL(pwrite(fd, data, length, offset));
}

int io_sync(int fd)
{
    return CALL(fdatasync(fd));
}

int io_allocate(int fd, uint64_t offset, uint64_t length)
{
    return CALL(fallocate(fd, 0, offset, length));
}

int io_truncate(int fd, uint64_t length)
{
    return CALL(ftruncate(fd, length));
}

int io_mkdir(int directory, const char *name, mode_t mode)
{
    return CALL(mkdirat(directory, name, mode));
}

int io_rename(int directory, const char *from, const char *to)
{
    return CALL(renameat(directory, from, directory, to));
}

int io_unlink(int directory, const char *name)
{
    return CALL(unlinkat(directory, name, 0));
}

int io_space(int fd, struct statvfs *space)
{
    return CALL(fstatvfs(fd, space));
}

void io_close(int *fd)
{
    if (*fd >= 0)
        (void)close(*fd);
    *fd = -1;
}
