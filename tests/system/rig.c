/*
 * Linked into tierfs-rigged and the tierd beside it, which are for tests only. The date runs ahead
 * by the days in the file $RIG_DAYS, /sys is the directory $RIG_SYSFS, and a page has
 * $RIG_PAGE_BYTES. The file $RIG_SLOW_SECTOR, while it exists, has the inode and offset of a bad
 * sector; reading that hangs until the file is executable, and then fails.
 */
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "backend/base/clock.h"
#include "backend/base/io.h"
#include "backend/base/memory.h"

/* NOLINTBEGIN(bugprone-reserved-identifier) */
__typeof__(clock_now_ns) __real_clock_now_ns, __wrap_clock_now_ns;
__typeof__(io_open) __real_io_open, __wrap_io_open;
__typeof__(io_read) __real_io_read, __wrap_io_read;
__typeof__(io_write) __real_io_write, __wrap_io_write;
int __real_getpagesize(void), __wrap_getpagesize(void);

int64_t __wrap_clock_now_ns(void)
{
    const char *path = getenv("RIG_DAYS");
    FILE *file = path ? fopen(path, "re") : NULL;
    char days[32] = "0";

    if (file) {
        REQUIRE(fgets(days, sizeof days, file));
        fclose(file);
    }
    return __real_clock_now_ns() + strtoll(days, NULL, 10) * DAY_NS;
}

int __wrap_io_open(int directory, const char *name, int flags, mode_t mode)
{
    const char *sysfs = getenv("RIG_SYSFS");

    if (!sysfs || strncmp(name, "/sys/", strlen("/sys/")) != 0)
        return __real_io_open(directory, name, flags, mode);

    AUTO(free) char *moved = memory_format("%s%s", sysfs, name + strlen("/sys"));
    return __real_io_open(directory, moved, flags, mode);
}

/* The path of the file that describes the sector, if it is in this range. */
static const char *slow_sector_in(int fd, size_t length, uint64_t offset)
{
    const char *path = getenv("RIG_SLOW_SECTOR");
    FILE *file = path ? fopen(path, "re") : NULL;
    char text[64];
    char *rest;
    struct stat status;

    if (!file)
        return NULL;
    REQUIRE(fgets(text, sizeof text, file) && fstat(fd, &status) == 0);
    fclose(file);
    bool same_file = strtoull(text, &rest, 10) == status.st_ino;
    uint64_t at = strtoull(rest, NULL, 10);
    return same_file && offset <= at && at < offset + length ? path : NULL;
}

ssize_t __wrap_io_read(int fd, void *data, size_t length, uint64_t offset)
{
    const char *path = slow_sector_in(fd, length, offset);

    if (!path)
        return __real_io_read(fd, data, length, offset);
    while (access(path, X_OK) < 0 && errno == EACCES)
        clock_sleep_ns(10 * MILLISECOND_NS);
    return -EIO;
}

ssize_t __wrap_io_write(int fd, const void *data, size_t length, uint64_t offset)
{
    const char *path = slow_sector_in(fd, length, offset);

    if (path)
        REQUIRE(unlink(path) == 0 || errno == ENOENT);
    return __real_io_write(fd, data, length, offset);
}

int __wrap_getpagesize(void)
{
    const char *bytes = getenv("RIG_PAGE_BYTES");

    return bytes ? (int)strtol(bytes, NULL, 10) : __real_getpagesize();
}
/* NOLINTEND(bugprone-reserved-identifier) */
