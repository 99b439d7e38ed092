#include "fs/service/devices.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/openat2.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "backend/base/io.h"
#include "backend/base/numbers.h"

#define FILE_SCHEME "file://"

/* Two volumes that each share a drive with a third are in one group, which errs on the safe side.
 */
static void find_groups(struct devices *devices)
{
    for (size_t i = 0; i < devices->count; i++) {
        devices->groups[i] = i;
        for (size_t other = 0; other < i; other++) {
            if (!device_shared(&devices->disks[i].facts, &devices->disks[other].facts))
                continue;
            size_t kept = MIN(devices->groups[i], devices->groups[other]);
            size_t merged = MAX(devices->groups[i], devices->groups[other]);
            for (size_t member = 0; member <= i; member++)
                if (devices->groups[member] == merged)
                    devices->groups[member] = kept;
        }
    }
}

/*
 * The directory may be on a server that hangs, so links are followed only as far as the kernel has
 * them cached, as it does for one in use. Otherwise the path is taken as it was given.
 */
static int find_backup(const char *directory, struct device_facts *facts)
{
    struct open_how how = {.flags = O_PATH | O_CLOEXEC, .resolve = RESOLVE_CACHED};
    AUTO_FD int fd = (int)syscall(SYS_openat2, AT_FDCWD, directory, &how, sizeof how);
    if (fd < 0 && errno == ENOENT)
        return -ENOENT;
    AUTO(free) char *link = memory_format("/proc/self/fd/%d", fd);
    char real[PATH_MAX] = "";
    struct statx status;
    if (fd >= 0 && readlink(link, real, sizeof real - 1) > 0 &&
        statx(fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, 0, &status) == 0)
        *facts = device_facts(real, makedev(status.stx_dev_major, status.stx_dev_minor));
    else
        *facts = device_facts(directory, 0);
    return 0;
}

static const struct disk_info *disk_beside_backup(const struct devices *devices, struct pool *pool)
{
    AUTO(free) char *url = settings_text(pool_settings(pool), "backup.url");
    struct device_facts backup;
    if (strncmp(url, FILE_SCHEME, strlen(FILE_SCHEME)) != 0 ||
        find_backup(url + strlen(FILE_SCHEME), &backup) < 0)
        return NULL;
    for (size_t i = 0; i < devices->count; i++)
        if (device_shared(&devices->disks[i].facts, &backup))
            return &devices->disks[i];
    return NULL;
}

struct devices devices_survey(struct pool *pool)
{
    size_t count;
    struct devices devices = {.disks = pool_disks(pool, &count)};
    for (size_t i = 0; i < count; i++)
        if (devices.disks[i].online && devices.disks[i].traits.role != DISK_FAILED)
            devices.disks[devices.count++] = devices.disks[i];
    devices.groups = NEW_ARRAY(size_t, devices.count + 1);
    find_groups(&devices);
    devices.beside_backup = disk_beside_backup(&devices, pool);
    return devices;
}

void devices_free(struct devices *devices)
{
    free(devices->disks);
    free(devices->groups);
}

size_t devices_count_in_group(const struct devices *devices, size_t group, const uint32_t *ids,
                              size_t count)
{
    size_t found = 0;
    for (size_t i = group; i < devices->count; i++)
        found += devices->groups[i] == group && ids_hold(ids, count, devices->disks[i].id);
    return found;
}
