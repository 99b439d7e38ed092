#include "backend/pool/disk/probe.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "backend/base/file.h"
#include "backend/pool/io/names.h"

#define DIRECTORY (O_RDONLY | O_DIRECTORY)

static int describe(int fd, struct findings *findings)
{
    struct stat status;
    if (fstat(fd, &status) < 0)
        return error_system(&findings->error, -errno, "%s", findings->given);
    findings->device = status.st_dev;
    findings->inode = status.st_ino;
    findings->facts = device_facts(findings->path, status.st_dev);
    /* Both are made private, but a filesystem such as exFAT gives everything the same mode. */
    struct stat label;
    findings->exposed =
        (status.st_mode & (S_IXGRP | S_IXOTH)) &&
        (fstatat(fd, NAME_LABEL, &label, 0) < 0 || (label.st_mode & (S_IRGRP | S_IROTH)));
    return 0;
}

static int read_label(int folder, struct findings *findings)
{
    struct error *error = &findings->error;
    const char *path = findings->given;
    int result = folder < 0 ? folder : label_read(folder, &findings->label, &findings->intact);
    if (result == -ENOENT || result == -ENOTDIR)
        return error_set(error, -ENOENT, "%s has no tierfs label: no pool or disk is mounted there",
                         path);
    if (result == -EPROTONOSUPPORT)
        return error_set(error, result,
                         "%s is in a newer format than this program reads: "
                         "upgrade tierfs",
                         path);
    if (result == -EBADMSG)
        return error_set(error, result, "the label of %s is damaged", path);
    if (result < 0)
        return error_system(error, result, "reading the label of %s", path);
    findings->labelled = true;
    if (findings->has_pool && memcmp(findings->pool, findings->label.pool, POOL_ID_BYTES) != 0)
        return error_set(error, -EXDEV, "%s already belongs to another pool", path);
    return 0;
}

static int lock(int folder, struct findings *findings)
{
    if (flock(folder, LOCK_EX | LOCK_NB) == 0)
        return 0;
    if (errno != EWOULDBLOCK)
        return error_system(&findings->error, -errno, "locking %s", findings->given);
    /* See drive.h. The holder may also have gone this very moment. */
    if (flock(folder, LOCK_SH | LOCK_NB) == 0)
        return flock(folder, LOCK_EX | LOCK_NB) == 0
                   ? 0
                   : error_set(&findings->error, -EINPROGRESS,
                               "%s is hung: an earlier call to it has not returned",
                               findings->given);
    return error_set(&findings->error, -EBUSY,
                     "%s is in use: its pool is already mounted, or a command has it open",
                     findings->given);
}

static int hand_over(int *fd, int *folder)
{
    *folder = *fd;
    *fd = -1;
    return 0;
}

static int open_member(int directory, int *folder, struct findings *findings)
{
    AUTO_FD int fd = io_open(directory, POOL_FOLDER, DIRECTORY, 0);
    TRY(read_label(fd, findings));
    TRY(describe(fd, findings));
    if (findings->purpose == VISIT_LOOK)
        return 0;
    TRY(lock(fd, findings));
    /* Whoever held the lock may have changed the label since. */
    TRY(read_label(fd, findings));
    findings->read_only = !folder_is_writable(fd);
    return hand_over(&fd, folder);
}

static DIR *list(int directory, const char *name)
{
    int fd = io_open(directory, name, DIRECTORY | O_NOFOLLOW, 0);
    DIR *listing = fd < 0 ? NULL : fdopendir(fd);
    if (!listing)
        io_close(&fd);
    return listing;
}
DEFINE_AUTO(closedir)

static const char *next_name(DIR *listing)
{
    for (const struct dirent *entry; (entry = readdir(listing));)
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
            return entry->d_name;
    return NULL;
}

static int check_not_nested(struct findings *findings)
{
    AUTO(free) char *above = memory_string(findings->path);
    for (char *slash; (slash = strrchr(above, '/')) && slash[1];) {
        *slash = '\0';
        AUTO(free) char *label = memory_format("%s/" POOL_FOLDER "/" NAME_WITNESS, above);
        if (access(label, F_OK) == 0)
            return error_set(&findings->error, -EINVAL, "%s is inside the disk %s", findings->given,
                             *above ? above : "/");
    }
    return 0;
}

static int examine(int directory, struct findings *findings)
{
    struct error *error = &findings->error;
    TRY(describe(directory, findings));
    if (findings->facts.is_tierfs)
        return error_set(error, -EINVAL, "%s is inside a tierfs mount", findings->given);
    TRY(check_not_nested(findings));
    if (faccessat(directory, POOL_FOLDER, F_OK, AT_SYMLINK_NOFOLLOW) < 0) {
        if (faccessat(directory, ".", W_OK, AT_EACCESS) < 0)
            return error_system(error, -errno, "cannot write to %s", findings->given);
        return 0;
    }
    AUTO(closedir) DIR *listing = list(directory, POOL_FOLDER);
    if (listing && !next_name(listing))
        return 0;
    int result = listing ? read_label(dirfd(listing), findings) : -ENOENT;
    if (result == -ENOENT || result == -EBADMSG)
        return error_set(error, -EEXIST,
                         "%s/" POOL_FOLDER " is in the way and has no readable label: "
                         "move it aside if it holds nothing you need",
                         findings->given);
    return result;
}

static int claim(int directory, int *folder, struct findings *findings)
{
    int result = io_mkdir(directory, POOL_FOLDER, 0700);
    if (result == 0 || result == -EEXIST)
        result = io_sync(directory);
    AUTO_FD int fd = result < 0 ? result : io_open(directory, POOL_FOLDER, DIRECTORY, 0);
    if (fd < 0)
        return error_system(&findings->error, fd, "cannot write to %s", findings->given);
    TRY(lock(fd, findings));
    TRY(examine(directory, findings));
    TRY(describe(fd, findings));
    return hand_over(&fd, folder);
}

static int visit_call(int *folder, void *data)
{
    struct findings *findings = data;
    if (!realpath(findings->given, findings->path))
        return error_system(&findings->error, -errno, "%s", findings->given);
    AUTO_FD int directory = io_open(AT_FDCWD, findings->path, DIRECTORY, 0);
    if (directory < 0)
        return error_system(&findings->error, directory, "%s", findings->given);
    if (findings->purpose == VISIT_LOOK || findings->purpose == VISIT_OPEN)
        return open_member(directory, folder, findings);
    TRY(examine(directory, findings));
    return findings->purpose == VISIT_CLAIM ? claim(directory, folder, findings) : 0;
}

static int refuse_long_path(int *folder, void *data)
{
    (void)folder;
    struct findings *findings = data;
    return error_system(&findings->error, -ENAMETOOLONG, "%.100s...", findings->given);
}

struct visit *visit_start(const char *path, enum visit_purpose purpose, const uint8_t *pool,
                          int64_t timeout_ns)
{
    struct visit *visit = NEW(struct visit);
    visit->given = memory_string(path);
    visit->drive = drive_new(timeout_ns);
    visit->buffer = io_buffer_new(sizeof(struct findings));
    struct findings *findings = visit->findings = (void *)visit->buffer->data;
    memset(findings, 0, offsetof(struct findings, label.members));
    findings->purpose = purpose;
    findings->has_pool = pool;
    if (pool)
        memcpy(findings->pool, pool, POOL_ID_BYTES);
    size_t length = strlen(path);
    memcpy(findings->given, path, MIN(length, PATH_MAX - 1));
    struct drive_request order = {.kind = DRIVE_CALL,
                                  .call = length < PATH_MAX ? visit_call : refuse_long_path,
                                  .buffer = visit->buffer,
                                  .data = visit->buffer->data};
    visit->job = drive_submit(visit->drive, order);
    return visit;
}

int visit_wait(struct visit *visit, struct error *error)
{
    int result = (int)drive_io_wait(visit->job);
    if (drive_failure(visit->drive))
        return error_set(error, -ETIMEDOUT, "%s: %s", visit->given, drive_failure(visit->drive));
    return result < 0 ? error_set(error, result, "%s", visit->findings->error.message) : 0;
}

void visit_end(struct visit *visit)
{
    if (!visit)
        return;
    drive_io_release(visit->job);
    drive_close(visit->drive);
    io_buffer_release(visit->buffer);
    free(visit->given);
    free(visit);
}

static bool goes_last(const char *name)
{
    return strcmp(name, NAME_LABEL) == 0 || strcmp(name, NAME_WITNESS) == 0 ||
           strcmp(name, NAME_SET_ASIDE) == 0;
}

static int empty_directory(int directory, const char *name, int depth)
{
    AUTO(closedir) DIR *listing = list(directory, name);
    if (!listing || depth > 4)
        return -EIO;
    for (const char *entry; (entry = next_name(listing));) {
        int result = depth == 0 && goes_last(entry) ? 0 : io_unlink(dirfd(listing), entry);
        if (result == -EISDIR) {
            TRY(empty_directory(dirfd(listing), entry, depth + 1));
            result = unlinkat(dirfd(listing), entry, AT_REMOVEDIR) < 0 ? -errno : 0;
        }
        TRY(result);
    }
    return 0;
}

static int wipe_call(int *folder, void *data)
{
    (void)data;
    TRY(empty_directory(*folder, ".", 0));
    const char *names[] = {NAME_WITNESS, NAME_LABEL};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        int result = io_unlink(*folder, names[i]);
        if (result != -ENOENT)
            TRY(result);
    }
    TRY(io_sync(*folder));
    return unlinkat(*folder, "../" POOL_FOLDER, AT_REMOVEDIR) == 0 || errno == ENOTEMPTY ? 0
                                                                                         : -errno;
}

int disk_wipe(struct drive *drive)
{
    return (int)drive_run(drive, (struct drive_request){.kind = DRIVE_CALL, .call = wipe_call});
}
