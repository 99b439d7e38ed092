#include "backend/pool/disk/device.h"

#include <dirent.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "backend/base/file.h"
#include "backend/base/mounts.h"

/* Far more than any real stack has. */
#define LAYERS_MAX 16

/* The contents of a small text file; empty if it cannot be read. */
static char *text_of(int directory, const char *name)
{
    struct buffer text = {0};
    if (file_load(directory, name, 4 * KIB, &text) < 0)
        text.length = 0;
    buffer_put_u8(&text, 0);
    return (char *)text.data;
}

/* Opens a device's directory in sysfs, or for a partition that of the whole device. */
static int open_whole(int directory, const char *name)
{
    int device = io_open(directory, name, O_RDONLY | O_DIRECTORY, 0);
    TRY(device);
    AUTO(free) char *partition = text_of(device, "partition");
    if (!*partition)
        return device;
    AUTO_FD int part = device;
    return io_open(part, "..", O_RDONLY | O_DIRECTORY, 0);
}

static bool has_physical(const struct device_facts *facts, dev_t number)
{
    for (size_t i = 0; i < facts->physical_count; i++)
        if (facts->physical[i] == number)
            return true;
    return false;
}

static void add_physical(struct device_facts *facts, int device)
{
    AUTO(free) char *numbers = text_of(device, "dev");
    const char *colon = strchr(numbers, ':');
    if (!colon || facts->physical_count == DEVICE_PHYSICAL_MAX)
        return;
    dev_t number = makedev(strtoul(numbers, NULL, 10), strtoul(colon + 1, NULL, 10));
    if (!has_physical(facts, number))
        facts->physical[facts->physical_count++] = number;
}

static int is_visible(const struct dirent *entry)
{
    return entry->d_name[0] != '.';
}

/* A device that is made of others names them under slaves/. */
static void find_physical(struct device_facts *facts, int device, int depth)
{
    AUTO(free) struct dirent **slaves = NULL;
    int count = depth < LAYERS_MAX ? scandirat(device, "slaves", &slaves, is_visible, NULL) : 0;
    if (count <= 0)
        add_physical(facts, device);
    for (int i = 0; i < count; i++) {
        AUTO(free) struct dirent *slave = slaves[i];
        AUTO(free) char *name = memory_format("slaves/%s", slave->d_name);
        AUTO_FD int lower = open_whole(device, name);
        if (lower >= 0)
            find_physical(facts, lower, depth + 1);
    }
}

/* Filesystems such as btrfs have a device number of their own, and name the real one as source. */
static dev_t block_device(const struct mount_filesystem *filesystem)
{
    struct stat status;
    bool named = strncmp(filesystem->source, "/dev/", strlen("/dev/")) == 0 &&
                 stat(filesystem->source, &status) == 0 && S_ISBLK(status.st_mode);
    return named ? status.st_rdev : filesystem->device;
}

struct device_facts device_facts(const char *path, dev_t device)
{
    struct mount_filesystem filesystem = {.device = device};
    /* Without the table, the device number has to do. */
    (void)mounts_find_filesystem(path, device, &filesystem);
    struct device_facts facts = {.filesystem = filesystem.device,
                                 .is_root = filesystem.is_root,
                                 .is_tierfs = filesystem.is_tierfs};
    dev_t block = block_device(&filesystem);
    AUTO(free) char *name = memory_format("/sys/dev/block/%u:%u", major(block), minor(block));
    AUTO_FD int whole = open_whole(AT_FDCWD, name);
    if (whole < 0)
        return facts;
    AUTO(free) char *rotational = text_of(whole, "queue/rotational");
    facts.is_ssd = *rotational == '0';
    find_physical(&facts, whole, 0);
    return facts;
}

bool device_shared(const struct device_facts *one, const struct device_facts *other)
{
    for (size_t i = 0; i < one->physical_count; i++)
        if (has_physical(other, one->physical[i]))
            return true;
    return one->filesystem == other->filesystem;
}
