#include "backend/base/file.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <string.h>
#include <unistd.h>

ssize_t file_read(int fd, void *data, size_t length, uint64_t offset)
{
    size_t done = 0;
    while (done < length) {
        ssize_t count = io_read(fd, (char *)data + done, length - done, offset + done);
        if (count < 0)
            return count;
        if (count == 0)
            break;
        done += count;
    }
    return done;
}

int file_write(int fd, const void *data, size_t length, uint64_t offset)
{
    for (size_t done = 0; done < length;) {
        ssize_t count = io_write(fd, (const char *)data + done, length - done, offset + done);
        if (count <= 0)
            return count < 0 ? (int)count : -EIO;
        done += count;
    }
    return 0;
}

int file_load(int directory, const char *name, size_t limit, struct buffer *contents)
{
    AUTO_FD int fd = io_open(directory, name, O_RDONLY, 0);
    TRY(fd);
    for (size_t done = 0; done <= limit;) {
        uint8_t piece[16384];
        ssize_t count = io_read(fd, piece, sizeof piece, done);
        if (count == -ESPIPE && (count = TEMP_FAILURE_RETRY(read(fd, piece, sizeof piece))) < 0)
            count = -errno;
        if (count <= 0)
            return (int)count;
        buffer_put(contents, piece, count);
        done += count;
    }
    return -EFBIG;
}

static int write_new(int directory, const char *name, const void *data, size_t length, mode_t mode)
{
    AUTO_FD int fd = io_open(directory, name, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW, mode);
    TRY(fd);
    TRY(file_write(fd, data, length, 0));
    return io_sync(fd);
}

int file_replace(int directory, const char *name, const void *data, size_t length, mode_t mode)
{
    AUTO(free) char *temporary = memory_format("%s.new", name);
    int result = write_new(directory, temporary, data, length, mode);
    if (result == 0)
        result = io_rename(directory, temporary, name);
    if (result < 0) {
        (void)io_unlink(directory, temporary); /* The first error is the one to report. */
        return result;
    }
    return file_sync_parent(directory, name);
}

int file_sync_parent(int directory, const char *name)
{
    AUTO(free) char *copy = memory_string(name);
    AUTO_FD int fd = io_open(directory, dirname(copy), O_RDONLY | O_DIRECTORY, 0);
    TRY(fd);
    return io_sync(fd);
}

int file_make_directories(const char *path, mode_t mode)
{
    int result = io_mkdir(AT_FDCWD, path, mode);
    AUTO(free) char *copy = memory_string(path);
    const char *parent = dirname(copy);
    if (result == -ENOENT && strcmp(parent, path) != 0) {
        TRY(file_make_directories(parent, mode));
        result = io_mkdir(AT_FDCWD, path, mode);
    }
    if (result < 0)
        return result == -EEXIST ? 0 : result;
    return file_sync_parent(AT_FDCWD, path);
}
