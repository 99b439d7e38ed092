#include "backend/pool/disk/probe.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "backend/base/file.h"
#include "backend/pool/disk/listing.h"
#include "backend/pool/io/files.h"

#define DIRECTORY (O_RDONLY | O_DIRECTORY)

static int describe(int fd, struct probe_result *found)
{
    struct stat status;
    if (fstat(fd, &status) < 0)
        return error_system(&found->error, -errno, "%s", found->given);
    found->device = status.st_dev;
    found->inode = status.st_ino;
    found->facts = device_facts(found->path, status.st_dev);
    /* Both are made private, but a filesystem such as exFAT gives everything the same mode. */
    struct stat label;
    found->exposed =
        (status.st_mode & (S_IXGRP | S_IXOTH)) &&
        (fstatat(fd, NAME_LABEL, &label, 0) < 0 || (label.st_mode & (S_IRGRP | S_IROTH)));
    return 0;
}

static int read_label(int folder, struct probe_result *found)
{
    struct error *error = &found->error;
    const char *path = found->given;
    int result = folder < 0 ? folder : label_read(folder, &found->label, &found->intact);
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
    found->labelled = true;
    if (found->has_pool && memcmp(found->pool, found->label.pool, POOL_ID_BYTES) != 0)
        return error_set(error, -EXDEV, "%s already belongs to another pool", path);
    return 0;
}

static int lock(int folder, struct probe_result *found)
{
    if (flock(folder, LOCK_EX | LOCK_NB) == 0)
        return 0;
    if (errno != EWOULDBLOCK)
        return error_system(&found->error, -errno, "locking %s", found->given);
    /* See io/drive.h. The holder may also have gone this very moment. */
    if (flock(folder, LOCK_SH | LOCK_NB) == 0)
        return flock(folder, LOCK_EX | LOCK_NB) == 0
                   ? 0
                   : error_set(&found->error, -EINPROGRESS,
                               "%s is hung: an earlier call to it has not returned", found->given);
    return error_set(&found->error, -EBUSY,
                     "%s is in use: its pool is already mounted, or a command has it open",
                     found->given);
}

/* The drive has the descriptor from this moment, so that it can share the lock if a call hangs. */
static int lock_and_hand_over(int *fd, int *folder, struct probe_result *found)
{
    TRY(lock(*fd, found));
    files_set_folder(folder, *fd);
    *fd = -1;
    return 0;
}

static int open_member(int directory, int *folder, struct probe_result *found)
{
    AUTO_FD int fd = io_open(directory, POOL_FOLDER, DIRECTORY, 0);
    TRY(read_label(fd, found));
    TRY(describe(fd, found));
    if (found->purpose == PROBE_LOOK)
        return 0;
    TRY(lock_and_hand_over(&fd, folder, found));
    /* Whoever held the lock may have changed the label since. */
    TRY(read_label(*folder, found));
    found->read_only = !folder_is_writable(*folder);
    return 0;
}

static int check_not_nested(struct probe_result *found)
{
    AUTO(free) char *above = memory_string(found->path);
    for (char *slash; (slash = strrchr(above, '/')) && slash[1];) {
        *slash = '\0';
        AUTO(free) char *label = memory_format("%s/" POOL_FOLDER "/" NAME_WITNESS, above);
        if (access(label, F_OK) == 0)
            return error_set(&found->error, -EINVAL, "%s is inside the disk %s", found->given,
                             *above ? above : "/");
    }
    return 0;
}

static int examine(int directory, struct probe_result *found)
{
    struct error *error = &found->error;
    TRY(describe(directory, found));
    if (found->facts.is_tierfs)
        return error_set(error, -EINVAL, "%s is inside a tierfs mount", found->given);
    TRY(check_not_nested(found));
    if (faccessat(directory, POOL_FOLDER, F_OK, AT_SYMLINK_NOFOLLOW) < 0) {
        if (faccessat(directory, ".", W_OK, AT_EACCESS) < 0)
            return error_system(error, -errno, "cannot write to %s", found->given);
        return 0;
    }
    AUTO(closedir) DIR *listing = listing_open(directory, POOL_FOLDER);
    if (listing && !listing_next(listing))
        return 0;
    int result = listing ? read_label(dirfd(listing), found) : -ENOENT;
    if (result == -ENOENT || result == -EBADMSG)
        return error_set(error, -EEXIST,
                         "%s/" POOL_FOLDER " is in the way and has no readable label: "
                         "move it aside if it holds nothing you need",
                         found->given);
    return result;
}

static int claim(int directory, int *folder, struct probe_result *found)
{
    int result = io_mkdir(directory, POOL_FOLDER, 0700);
    if (result == 0 || result == -EEXIST)
        result = io_sync(directory);
    AUTO_FD int fd = result < 0 ? result : io_open(directory, POOL_FOLDER, DIRECTORY, 0);
    if (fd < 0)
        return error_system(&found->error, fd, "cannot write to %s", found->given);
    TRY(lock_and_hand_over(&fd, folder, found));
    TRY(examine(directory, found));
    return describe(*folder, found);
}

static int probe_call(int *folder, void *data)
{
    struct probe_result *found = data;
    if (!realpath(found->given, found->path))
        return error_system(&found->error, -errno, "%s", found->given);
    AUTO_FD int directory = io_open(AT_FDCWD, found->path, DIRECTORY, 0);
    if (directory < 0)
        return error_system(&found->error, directory, "%s", found->given);
    if (found->purpose == PROBE_LOOK || found->purpose == PROBE_OPEN)
        return open_member(directory, folder, found);
    TRY(examine(directory, found));
    return found->purpose == PROBE_CLAIM ? claim(directory, folder, found) : 0;
}

static int refuse_long_path(int *folder, void *data)
{
    (void)folder;
    struct probe_result *found = data;
    return error_system(&found->error, -ENAMETOOLONG, "%.100s...", found->given);
}

struct probe *probe_start(const char *path, enum probe_purpose purpose, const uint8_t *pool,
                          int64_t timeout_ns)
{
    struct probe *probe = NEW(struct probe);
    probe->given = memory_string(path);
    probe->drive = drive_new(timeout_ns);
    probe->buffer = io_buffer_new(sizeof(struct probe_result));
    struct probe_result *found = probe->found = (void *)probe->buffer->data;
    memset(found, 0, offsetof(struct probe_result, label.members));
    found->purpose = purpose;
    found->has_pool = pool;
    if (pool)
        memcpy(found->pool, pool, POOL_ID_BYTES);
    size_t length = strlen(path);
    memcpy(found->given, path, MIN(length, PATH_MAX - 1));
    struct drive_request request = {.kind = DRIVE_CALL,
                                    .call = length < PATH_MAX ? probe_call : refuse_long_path,
                                    .buffer = probe->buffer,
                                    .data = probe->buffer->data};
    probe->io = drive_submit(probe->drive, request);
    return probe;
}

int probe_wait(struct probe *probe, struct error *error)
{
    int result = (int)drive_io_wait(probe->io);
    if (drive_failure(probe->drive))
        return error_set(error, -ETIMEDOUT, "%s: %s", probe->given, drive_failure(probe->drive));
    return result < 0 ? error_set(error, result, "%s", probe->found->error.message) : 0;
}

void probe_end(struct probe *probe)
{
    if (!probe)
        return;
    drive_io_release(probe->io);
    drive_close(probe->drive);
    io_buffer_release(probe->buffer);
    free(probe->given);
    free(probe);
}
