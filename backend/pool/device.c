#include "backend/pool/device.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "backend/base/file.h"

/* The contents of a small text file; empty if it cannot be read. */
static char *text_of(const char *path)
{
    struct buffer text = {0};
    if (file_load(AT_FDCWD, path, 16 * MIB, &text) < 0)
        text.length = 0;
    buffer_put_u8(&text, 0);
    return (char *)text.data;
}

/* Filesystems such as btrfs have a device number of their own, and name the real one here. */
static dev_t read_mount(dev_t device, bool *is_tierfs)
{
    AUTO(free) char *mounts = text_of("/proc/self/mountinfo");
    AUTO(free) char *numbers = memory_format("%u:%u", major(device), minor(device));
    char *rest = mounts;
    for (char *line; (line = strsep(&rest, "\n"));) {
        char found[32];
        char type[32];
        char source[256];
        const char *tail = strstr(line, " - ");
        if (!tail || sscanf(line, "%*s %*s %31s", found) != 1 || strcmp(found, numbers) != 0 ||
            sscanf(tail, " - %31s %255s", type, source) != 2)
            continue;
        *is_tierfs = strcmp(type, "fuse.tierfs") == 0;
        struct stat status;
        if (strncmp(source, "/dev/", 5) == 0 && stat(source, &status) == 0 &&
            S_ISBLK(status.st_mode))
            return status.st_rdev;
    }
    return device;
}

static char *attribute(dev_t device, const char *way_up, const char *name)
{
    AUTO(free)
    char *path =
        memory_format("/sys/dev/block/%u:%u/%s%s", major(device), minor(device), way_up, name);
    return text_of(path);
}

struct device_facts device_facts(dev_t device)
{
    struct device_facts facts = {.medium = DISK_HDD, .spindle = device};
    dev_t block = read_mount(device, &facts.is_tierfs);
    AUTO(free) char *partition = attribute(block, "", "partition");
    const char *way_up = *partition ? "../" : "";
    AUTO(free) char *rotational = attribute(block, way_up, "queue/rotational");
    AUTO(free) char *whole = attribute(block, way_up, "dev");
    if (*rotational == '0')
        facts.medium = DISK_SSD;
    char *colon = strchr(whole, ':');
    if (colon)
        facts.spindle = makedev(strtoul(whole, NULL, 10), strtoul(colon + 1, NULL, 10));
    return facts;
}
