#include "fs/cli/common/flush.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "backend/base/io.h"
#include "backend/base/log.h"
#include "backend/base/map.h"
#include "fs/cli/common/meter.h"

DEFINE_AUTO(closedir)

struct flush {
    dev_t device;
    struct map done; /* by inode */
};

/* `name` is a link in /proc to an open or mapped file, and may vanish at any moment. */
static int flush_link(struct flush *flush, int directory, const char *name)
{
    struct stat status;
    if (fstatat(directory, name, &status, AT_SYMLINK_NOFOLLOW) < 0 || !(status.st_mode & S_IWUSR))
        return 0;
    /* Asking for nothing keeps this from waiting on somebody else's hung filesystem. */
    struct statx place;
    if (statx(directory, name, AT_STATX_DONT_SYNC, 0, &place) < 0 ||
        makedev(place.stx_dev_major, place.stx_dev_minor) != flush->device ||
        fstatat(directory, name, &status, 0) < 0 || !S_ISREG(status.st_mode) ||
        map_put(&flush->done, status.st_ino, flush))
        return 0;
    AUTO_FD int fd = openat(directory, name, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0)
        fd = openat(directory, name, O_WRONLY | O_NONBLOCK | O_CLOEXEC);
    return fd >= 0 && fdatasync(fd) < 0 ? -errno : 0;
}

static int flush_links(struct flush *flush, const char *process, const char *kind)
{
    AUTO(free) char *path = memory_format("/proc/%s/%s", process, kind);
    AUTO(closedir) DIR *links = opendir(path);
    for (const struct dirent *entry; links && (entry = readdir(links));)
        if (entry->d_name[0] != '.')
            TRY(flush_link(flush, dirfd(links), entry->d_name));
    return 0;
}

static int flush_processes(struct flush *flush)
{
    AUTO(closedir) DIR *processes = opendir("/proc");
    if (!processes)
        return -errno;
    for (const struct dirent *entry; (entry = readdir(processes));) {
        if (entry->d_name[0] < '1' || entry->d_name[0] > '9')
            continue;
        TRY(flush_links(flush, entry->d_name, "fd"));
        TRY(flush_links(flush, entry->d_name, "map_files"));
    }
    return 0;
}

/*
 * On FUSE, syncfs() starts the writes but does not wait for them. Closing a file does wait, and so
 * does fsync(), which leaves the files that are open for writing to be found one by one.
 */
int flush_mount(const char *mount_point, struct error *error)
{
    AUTO_FD int root = open(mount_point, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (root < 0 && errno == EACCES) {
        log_warning("%s cannot be entered, so files that are still open may be left out",
                    mount_point);
        return 0;
    }
    struct stat status;
    if (root < 0 || fstat(root, &status) < 0)
        return error_system(error, -errno, "%s", mount_point);
    METER_SHOWING("flushing open files");
    (void)syncfs(root); /* Its error may be an old one, of a file that has since gone. */
    struct flush flush = {.device = status.st_dev};
    int result = flush_processes(&flush);
    map_free(&flush.done);
    return result < 0 ? error_system(error, result, "cannot flush %s", mount_point) : 0;
}
