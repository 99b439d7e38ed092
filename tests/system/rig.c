/*
 * Linked into tierfs-rigged and the tierd beside it, which are for tests only. The date runs ahead
 * by the days in the file $RIG_DAYS, /sys is the directory $RIG_SYSFS, and a page has
 * $RIG_PAGE_BYTES.
 */
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "backend/base/clock.h"
#include "backend/base/io.h"
#include "backend/base/memory.h"

/* NOLINTBEGIN(bugprone-reserved-identifier) */
__typeof__(clock_now_ns) __real_clock_now_ns, __wrap_clock_now_ns;
__typeof__(io_open) __real_io_open, __wrap_io_open;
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

int __wrap_getpagesize(void)
{
    const char *bytes = getenv("RIG_PAGE_BYTES");

    return bytes ? (int)strtol(bytes, NULL, 10) : __real_getpagesize();
}
/* NOLINTEND(bugprone-reserved-identifier) */
