#include "backend/base/mounts.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "backend/base/file.h"
#include "backend/base/path.h"

#define TYPE_FIELD " - fuse.tierfs "
#define OWNER_OPTION ",user_id="

/* Copies one field, in which the kernel has written awkward bytes as \ooo. */
static void unescape(const char *field, char *text, size_t size)
{
    size_t length = 0;
    for (const char *at = field; *at && *at != ' ' && length + 1 < size; at++) {
        if (*at == '\\' && strspn(at + 1, "01234567") >= 3) {
            text[length++] = (char)((at[1] - '0') << 6 | (at[2] - '0') << 3 | (at[3] - '0'));
            at += 3;
        } else {
            text[length++] = *at;
        }
    }
    text[length] = '\0';
}

static const char *field_at(const char *line, int index)
{
    for (; index > 0 && strchr(line, ' '); index--)
        line = strchr(line, ' ') + 1;
    return line;
}

/* A line is "ID PARENT MAJOR:MINOR ROOT POINT OPTIONS... - TYPE SOURCE OPTIONS". */
static void consider(const char *line, const char *device, const char *path,
                     struct mount_entry *mount)
{
    if (!strstr(line, TYPE_FIELD) || strncmp(field_at(line, 2), device, strlen(device)) != 0)
        return;
    const char *owner = strstr(strrchr(line, ' '), OWNER_OPTION);
    if (owner)
        mount->owner = strtoul(owner + strlen(OWNER_OPTION), NULL, 10);
    mount->shared = strstr(strrchr(line, ' '), ",allow_other") != NULL;
    char point[PATH_MAX];
    unescape(field_at(line, 4), point, sizeof point);
    if (strcmp(point, mount->point) == 0)
        return;
    bool nearer = path_within(path, point) && strlen(point) > strlen(mount->point);
    if (nearer && mount->point[0])
        memcpy(mount->other_point, mount->point, sizeof point);
    memcpy(nearer ? mount->point : mount->other_point, point, strlen(point) + 1);
}

static int load_table(struct buffer *table)
{
    TRY(file_load(AT_FDCWD, "/proc/self/mountinfo", 64 * MIB, table));
    buffer_put_u8(table, 0);
    return 0;
}

int mounts_find(const char *path, struct mount_entry *mount)
{
    AUTO_FD int fd = open(path, O_PATH | O_CLOEXEC);
    struct statx status;
    /* Asked for no attributes, the kernel gives the device without calling the filesystem. */
    if (fd < 0 || statx(fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, 0, &status) < 0)
        return -errno;
    AUTO(free) char *link = memory_format("/proc/self/fd/%d", fd);
    char real[PATH_MAX] = "";
    if (readlink(link, real, sizeof real - 1) < 0)
        return -errno;

    AUTO_BUFFER struct buffer table = {0};
    TRY(load_table(&table));
    *mount = (struct mount_entry){.device = makedev(status.stx_dev_major, status.stx_dev_minor)};
    AUTO(free) char *device = memory_format("%u:%u ", status.stx_dev_major, status.stx_dev_minor);
    char *rest = (char *)table.data;
    for (const char *line; (line = strsep(&rest, "\n"));)
        consider(line, device, real, mount);
    mount->at_point = strcmp(mount->point, real) == 0;
    return mount->point[0] ? 0 : -ENODEV;
}

static dev_t device_in(const char *line)
{
    char *colon;
    unsigned major = strtoul(field_at(line, 2), &colon, 10);
    return makedev(major, strtoul(colon + (*colon == ':'), NULL, 10));
}

int mounts_find_filesystem(const char *path, dev_t device, struct mount_filesystem *filesystem)
{
    AUTO_BUFFER struct buffer table = {0};
    TRY(load_table(&table));
    const char *best = NULL;
    size_t best_fit = 0;
    dev_t root = 0;
    char *rest = (char *)table.data;
    for (const char *line; (line = strsep(&rest, "\n")) && strstr(line, " - ");) {
        char point[PATH_MAX];
        unescape(field_at(line, 4), point, sizeof point);
        if (strcmp(point, "/") == 0)
            root = device_in(line);
        size_t fit = path_within(path, point) ? strlen(point) : 0;
        if (device_in(line) == device)
            fit = SIZE_MAX;
        /* Of two on one point, the later hides the earlier. */
        if (fit > 0 && fit >= best_fit) {
            best = line;
            best_fit = fit;
        }
    }
    if (!best)
        return -ENODEV;
    filesystem->device = device_in(best);
    filesystem->is_root = filesystem->device == root;
    filesystem->is_tierfs = strstr(best, TYPE_FIELD) != NULL;
    unescape(field_at(strstr(best, " - "), 3), filesystem->source, sizeof filesystem->source);
    return 0;
}
