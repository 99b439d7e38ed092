/*
 * A store in a directory. The directory is found by its path anew for each call, so a disk may be
 * unmounted and mounted again, and nothing is written unless the mark is there.
 */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "backend/base/clock.h"
#include "backend/base/file.h"
#include "backend/base/random.h"
#include "backend/object/driver.h"

#define PARTIAL_PREFIX ".partial-"
#define PARTIAL_AGE_NS HOUR_NS
#define RESERVE_NAME ".reserve"
#define STEP_BYTES MIB

DEFINE_AUTO(closedir)

struct directory {
    char *path;
    struct traffic *traffic;
    atomic_bool swept;
};

static int directory_check(const char *location, struct error *error)
{
    if (location[0] != '/')
        return error_set(error, -EINVAL, "file://%s: give the whole path, as in file:///mnt/backup",
                         location);
    if (strlen(location) >= PATH_MAX)
        return error_set(error, -ENAMETOOLONG, "the backup directory's path is too long");
    return 0;
}

static int directory_open(const char *location, const struct object_options *options,
                          struct traffic *traffic, void **self, struct error *error)
{
    (void)options;
    (void)error;
    struct directory *directory = NEW(struct directory);
    directory->path = memory_string(location);
    directory->traffic = traffic;
    *self = directory;
    return 0;
}

static void directory_close(void *self)
{
    struct directory *directory = self;
    free(directory->path);
    free(directory);
}

static int fail(int code, struct error *error)
{
    return error_set(error, code, "%s", strerror(-code));
}

/* NULL, with errno set, on failure. */
static DIR *open_listing(int parent, const char *name)
{
    int fd = io_open(parent, name, O_RDONLY | O_DIRECTORY, 0);
    DIR *listing = fd < 0 ? NULL : fdopendir(fd);
    if (!listing) {
        int cause = fd < 0 ? -fd : errno;
        io_close(&fd);
        errno = cause;
    }
    return listing;
}

static bool is_empty(int root)
{
    AUTO(closedir) DIR *listing = open_listing(root, ".");
    for (struct dirent *entry; listing && (entry = readdir(listing));) {
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
            return false;
    }
    return true;
}

/* Returns a descriptor. Reading needs no mark, so that losing the mark loses no backup. */
static int open_root(struct directory *directory, bool to_write, struct error *error)
{
    int root = io_open(AT_FDCWD, directory->path, O_RDONLY | O_DIRECTORY, 0);
    if (root == -ENOENT)
        return error_set(error, -ENXIO, "the directory does not exist; is its disk mounted?");
    if (root < 0)
        return fail(root, error);
    int result = faccessat(root, DRIVER_MARK_KEY, F_OK, AT_EACCESS) == 0 ? 0 : -errno;
    if (result == 0 || (!to_write && !is_empty(root)))
        return root;
    io_close(&root);
    if (result != -ENOENT)
        return fail(result, error);
    return error_set(error, -ENXIO, "the directory holds no backup%s; is its disk mounted?",
                     to_write ? " (it has no file " DRIVER_MARK_KEY ")" : "");
}

static int directory_prepare(void *self, struct error *error)
{
    struct directory *directory = self;
    int result = file_make_directories(directory->path, 0700);
    AUTO_FD int root =
        result < 0 ? result : io_open(AT_FDCWD, directory->path, O_RDONLY | O_DIRECTORY, 0);
    if (root < 0)
        return fail(root, error);
    result = file_replace(root, DRIVER_MARK_KEY, DRIVER_MARK_TEXT, strlen(DRIVER_MARK_TEXT), 0666);
    return result < 0 ? fail(result, error) : 0;
}

static int64_t modified_ns(const struct stat *status)
{
    int64_t seconds = MIN(MAX(status->st_mtim.tv_sec, 0), INT64_MAX / SECOND_NS - 1);
    return seconds * SECOND_NS + status->st_mtim.tv_nsec;
}

/* Removes what killed writers left. Failing only wastes space. */
static void sweep_partial_files(int root)
{
    AUTO(closedir) DIR *listing = open_listing(root, ".");
    for (struct dirent *entry; listing && (entry = readdir(listing));) {
        struct stat status;
        if (strncmp(entry->d_name, PARTIAL_PREFIX, strlen(PARTIAL_PREFIX)) == 0 &&
            fstatat(root, entry->d_name, &status, AT_SYMLINK_NOFOLLOW) == 0 &&
            modified_ns(&status) < clock_now_ns() - PARTIAL_AGE_NS)
            (void)io_unlink(root, entry->d_name);
    }
}

static int write_partial(struct directory *directory, int root, const char *name,
                         const struct driver_write *write)
{
    AUTO_FD int fd = io_open(root, name, O_WRONLY | O_CREAT | O_EXCL, 0666);
    TRY(fd);
    for (size_t done = 0; done < write->length;) {
        size_t step = traffic_step(directory->traffic, MIN(write->length - done, STEP_BYTES));
        TRY(traffic_admit(directory->traffic, TRAFFIC_UP, step));
        TRY(file_write(fd, (const char *)write->data + done, step, done));
        done += step;
    }
    return io_sync(fd);
}

/* Syncs even a directory that exists: another thread may have only just made it. */
static int make_parents(int root, const char *key)
{
    for (const char *slash = strchr(key, '/'); slash; slash = strchr(slash + 1, '/')) {
        AUTO(free) char *parent = memory_format("%.*s", (int)(slash - key), key);
        int result = io_mkdir(root, parent, 0777);
        TRY(result == -EEXIST ? 0 : result);
        TRY(file_sync_parent(root, parent));
    }
    return 0;
}

/* NFS cannot rename exclusively, and FAT has no links; some filesystems have neither. */
static int rename_exclusively(int root, const char *from, const char *to)
{
    if (renameat2(root, from, root, to, RENAME_NOREPLACE) == 0)
        return 0;
    if (errno != EINVAL && errno != ENOSYS)
        return -errno;
    if (linkat(root, from, root, to, 0) == 0)
        return io_unlink(root, from);
    return errno == EPERM || errno == ENOSYS ? -EOPNOTSUPP : -errno;
}

static int directory_put(void *self, const struct driver_write *write, struct error *error)
{
    struct directory *directory = self;
    traffic_count(directory->traffic, &directory->traffic->counters.puts);
    AUTO_FD int root = open_root(directory, true, error);
    TRY(root);
    if (!atomic_exchange(&directory->swept, true))
        sweep_partial_files(root);

    AUTO(free) char *partial = memory_format(PARTIAL_PREFIX "%016" PRIx64, random_u64());
    int result = write_partial(directory, root, partial, write);
    if (result == 0)
        result = make_parents(root, write->key);
    if (result == 0)
        result = write->if_absent ? rename_exclusively(root, partial, write->key)
                                  : io_rename(root, partial, write->key);
    if (result < 0)
        (void)io_unlink(root, partial); /* The first error is the one to report. */
    if (result == 0 || result == -EEXIST) {
        /* An existing key may be the work of a writer that was killed just before this step. */
        int synced = file_sync_parent(root, write->key);
        result = synced < 0 ? synced : result;
    }
    return result < 0 ? fail(result, error) : 0;
}

/* Returns a descriptor. */
static int open_object(struct directory *directory, const char *key, struct object_info *info,
                       struct error *error)
{
    AUTO_FD int root = open_root(directory, false, error);
    TRY(root);
    int fd = io_open(root, key, O_RDONLY | O_NONBLOCK, 0);
    if (fd < 0)
        return fail(fd, error);
    struct stat status;
    int result = fstat(fd, &status) < 0 ? -errno : 0;
    if (result == 0 && S_ISREG(status.st_mode)) {
        *info = (struct object_info){.size = status.st_size, .modified_ns = modified_ns(&status)};
        return fd;
    }
    io_close(&fd);
    return result < 0 ? fail(result, error) : error_set(error, -EIO, "it is not a regular file");
}

static int read_range(struct directory *directory, int fd, uint64_t offset, uint8_t *data,
                      size_t length, struct error *error)
{
    traffic_count(directory->traffic, &directory->traffic->counters.gets);
    for (size_t done = 0; done < length;) {
        size_t step = traffic_step(directory->traffic, MIN(length - done, STEP_BYTES));
        TRY(traffic_admit(directory->traffic, TRAFFIC_DOWN, step));
        ssize_t count = file_read(fd, data + done, step, offset + done);
        if (count != (ssize_t)step)
            return fail(count < 0 ? (int)count : -ERANGE, error);
        done += step;
    }
    return 0;
}

static int directory_get(void *self, const char *key, size_t limit, struct buffer *contents,
                         struct error *error)
{
    struct object_info info = {0};
    AUTO_FD int fd = open_object(self, key, &info, error);
    TRY(fd);
    if (info.size > limit)
        return -EFBIG;
    uint8_t *data = info.size ? buffer_extend(contents, info.size) : NULL;
    return read_range(self, fd, 0, data, info.size, error);
}

static int directory_read(void *self, const char *key, uint64_t offset, void *data, size_t length,
                          struct error *error)
{
    struct object_info info;
    AUTO_FD int fd = open_object(self, key, &info, error);
    TRY(fd);
    return read_range(self, fd, offset, data, length, error);
}

static int directory_head(void *self, const char *key, struct object_info *info,
                          struct error *error)
{
    struct directory *directory = self;
    traffic_count(directory->traffic, &directory->traffic->counters.heads);
    AUTO_FD int fd = open_object(directory, key, info, error);
    return MIN(fd, 0);
}

struct found_object {
    char *key;
    struct object_info info;
};

struct search {
    int root;
    const char *prefix;
    const char *after;
    struct found_object *found;
    size_t count;
};

static int search_directory(struct search *search, const char *path);

static int search_entry(struct search *search, const char *path, const char *name)
{
    AUTO(free) char *key = memory_format("%s%s", path, name);
    size_t length = strlen(key);
    if (name[0] == '.' || strcmp(key, "lost+found") == 0 ||
        strncmp(key, search->prefix, MIN(length, strlen(search->prefix))) != 0)
        return 0;
    struct stat status;
    if (fstatat(search->root, key, &status, 0) < 0) {
        /* An object whose inode is on a bad sector is damaged, and must not hide the others. */
        if (!path[0] || (errno != EIO && errno != EUCLEAN && errno != EBADMSG))
            return errno == ENOENT ? 0 : -errno;
        status = (struct stat){.st_mode = S_IFREG};
    }
    if (S_ISDIR(status.st_mode)) {
        AUTO(free) char *below = memory_format("%s/", key);
        return search_directory(search, below);
    }
    if (S_ISREG(status.st_mode) && length >= strlen(search->prefix) &&
        strcmp(key, search->after) > 0) {
        struct object_info info = {.size = status.st_size, .modified_ns = modified_ns(&status)};
        APPEND(search->found, search->count, (struct found_object){TAKE(key), info});
    }
    return 0;
}

/* `path` is empty, or ends with a slash. */
static int search_directory(struct search *search, const char *path)
{
    AUTO(closedir) DIR *listing = open_listing(search->root, path[0] ? path : ".");
    if (!listing)
        return -errno;
    for (;;) {
        errno = 0;
        struct dirent *entry = readdir(listing);
        if (!entry)
            return -errno;
        TRY(search_entry(search, path, entry->d_name));
    }
}

static int compare_keys(const void *a, const void *b)
{
    return strcmp(((const struct found_object *)a)->key, ((const struct found_object *)b)->key);
}

static int directory_list(void *self, const char *prefix, const char *after, object_visitor *visit,
                          void *context, struct error *error)
{
    struct directory *directory = self;
    traffic_count(directory->traffic, &directory->traffic->counters.lists);
    AUTO_FD int root = open_root(directory, false, error);
    TRY(root);
    struct search search = {.root = root, .prefix = prefix, .after = after};
    int result = search_directory(&search, "");
    if (result < 0)
        result = fail(result, error);
    if (search.count > 0)
        qsort(search.found, search.count, sizeof *search.found, compare_keys);
    for (size_t i = 0; i < search.count; i++) {
        if (result == 0)
            result = visit(context, search.found[i].key, &search.found[i].info, error);
        free(search.found[i].key);
    }
    free(search.found);
    return result;
}

static int directory_remove(void *self, const char *const *keys, size_t count, struct error *error)
{
    struct directory *directory = self;
    traffic_count(directory->traffic, &directory->traffic->counters.deletes);
    AUTO_FD int root = open_root(directory, true, error);
    TRY(root);
    for (size_t i = 0; i < count; i++) {
        int result = directory->traffic->cancelled ? -ECANCELED : io_unlink(root, keys[i]);
        if (result == 0)
            result = file_sync_parent(root, keys[i]);
        if (result < 0 && result != -ENOENT)
            return error_system(error, result, "%s", keys[i]);
    }
    return 0;
}

/* Takes what there is, up to a quarter of the filesystem. A copy of the file may be sparse. */
static int grow_reserve(int root, uint64_t bytes)
{
    AUTO_FD int fd = io_open(root, RESERVE_NAME, O_RDWR | O_CREAT, 0666);
    struct statvfs space;
    struct stat status;

    TRY(fd);
    if (fstat(fd, &status) < 0 || fstatvfs(fd, &space) < 0)
        return -errno;
    uint64_t held = MIN(status.st_blocks * 512, status.st_size);
    uint64_t from = held == (uint64_t)status.st_size ? held : 0;
    bytes = MIN(bytes, (uint64_t)space.f_blocks * space.f_frsize / 4);
    bytes = MIN(bytes, held + (uint64_t)space.f_bavail * space.f_frsize);
    /* Where the filesystem cannot allocate, this writes. */
    return bytes > held ? -posix_fallocate(fd, (off_t)from, (off_t)(bytes - from)) : 0;
}

static int directory_reserve(void *self, uint64_t bytes, struct error *error)
{
    AUTO_FD int root = open_root(self, true, error);
    TRY(root);
    int result = bytes ? grow_reserve(root, bytes)
                       : io_unlink(root, RESERVE_NAME) ?: file_sync_parent(root, RESERVE_NAME);
    return result < 0 && result != -ENOENT ? fail(result, error) : 0;
}

const struct driver directory_driver = {
    .check = directory_check,
    .open = directory_open,
    .close = directory_close,
    .put = directory_put,
    .get = directory_get,
    .read = directory_read,
    .head = directory_head,
    .list = directory_list,
    .remove = directory_remove,
    .prepare = directory_prepare,
    .reserve = directory_reserve,
};
