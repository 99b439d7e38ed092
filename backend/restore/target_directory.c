/*
 * Restores into a directory. Every call names one component, relative to a descriptor, and follows
 * no link: so no catalog can lead outside the target, and paths may be of any length. Until the end
 * the target is private, so that nobody else can rearrange it meanwhile.
 */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "backend/base/file.h"
#include "backend/restore/attributes.h"
#include "backend/restore/target.h"

/* A new filesystem is not quite empty. */
#define LOST_AND_FOUND "lost+found"

struct directory_target {
    struct target base;
    int root; /* -1 until the directory exists */
    char *mark_file;
};

DEFINE_AUTO(closedir)

static struct directory_target *directory_of(struct target *target)
{
    return (struct directory_target *)target;
}

static int outcome(int result)
{
    return result < 0 ? -errno : 0;
}

static int forget(struct target_open *open)
{
    int result = open->key ? outcome(close(open->fd)) : 0;
    open->key = 0;
    return result;
}

static struct target_open *slot_of(struct target_cursor *cursor, size_t index)
{
    return &cursor->directories[index % TARGET_OPEN_DIRECTORIES];
}

/* Returns a descriptor, which the cursor owns and may close at the next call. */
static int enter(struct target_cursor *cursor, size_t index)
{
    AUTO(free) size_t *way = NULL;
    size_t steps = 0;
    for (; index > 0 && slot_of(cursor, index)->key != index;
         index = work_queue_directory(cursor->queue, index)->parent)
        APPEND(way, steps, index);
    int fd = index > 0 ? slot_of(cursor, index)->fd : directory_of(cursor->target)->root;
    while (steps > 0) {
        index = way[--steps];
        fd = io_open(fd, work_queue_directory(cursor->queue, index)->name,
                     O_PATH | O_DIRECTORY | O_NOFOLLOW, 0);
        TRY(fd);
        (void)forget(slot_of(cursor, index)); /* Closing a path cannot lose anything. */
        *slot_of(cursor, index) = (struct target_open){index, fd};
    }
    return fd;
}

static int release(struct target_cursor *cursor)
{
    for (size_t i = 0; i < TARGET_OPEN_DIRECTORIES; i++)
        (void)forget(&cursor->directories[i]);
    name_list_free(&cursor->listing);
    cursor->listed = 0;
    return forget(&cursor->file);
}

/*
 * Returns 1 if a directory had exactly this name before this pass came to it, else 0. That a name
 * is taken proves nothing: where case or accents are folded, it may lead to another of our files.
 */
static int was_there(struct target_cursor *cursor, size_t directory, int fd, const char *name)
{
    if (cursor->listed != directory + 1) {
        cursor->listed = 0;
        TRY(name_list_read(&cursor->listing, fd));
        cursor->listed = directory + 1;
    }
    return name_list_has(&cursor->listing, name);
}

static int remove_leftover(struct target_cursor *cursor, size_t directory, int fd, const char *name)
{
    int left = cursor->target->resumes ? was_there(cursor, directory, fd, name) : 0;
    return left > 0 ? io_unlink(fd, name) : left;
}

static int create(int parent, const char *name, const struct catalog_inode *inode,
                  const char *link_text)
{
    if (S_ISDIR(inode->mode))
        return io_mkdir(parent, name, 0700);
    if (S_ISLNK(inode->mode))
        return outcome(symlinkat(link_text, parent, name));
    if (!S_ISREG(inode->mode))
        return outcome(mknodat(parent, name, (inode->mode & S_IFMT) | 0600, inode->device));
    AUTO_FD int fd = io_open(parent, name, O_WRONLY | O_CREAT | O_EXCL, 0600);
    return MIN(fd, 0);
}

/* The interrupted restore may have given it its final mode already, which can shut its owner out.
 */
static int reopen(int parent, const char *name, mode_t type)
{
    struct stat found;
    TRY(outcome(fstatat(parent, name, &found, AT_SYMLINK_NOFOLLOW)));
    if ((found.st_mode & S_IFMT) != type)
        return -EEXIST;
    mode_t needed = S_ISDIR(type) ? 0700 : S_ISREG(type) ? 0600 : 0;
    if ((found.st_mode & needed) == needed)
        return 0;
    return outcome(fchmodat(parent, name, needed, AT_SYMLINK_NOFOLLOW));
}

static int make(struct target_cursor *cursor, const struct queued_entry *entry,
                const struct catalog_inode *inode, const char *link_text)
{
    int parent = enter(cursor, entry->directory);
    TRY(parent);
    int result = create(parent, entry->name, inode, link_text);
    bool expected = entry->directory == 0 && strcmp(entry->name, LOST_AND_FOUND) == 0;
    if (result != -EEXIST || !(cursor->target->resumes || (expected && S_ISDIR(inode->mode))))
        return result;
    int own = was_there(cursor, entry->directory, parent, entry->name);
    TRY(own);
    return own ? reopen(parent, entry->name, inode->mode & S_IFMT) : -EEXIST;
}

static int make_link(struct target_cursor *cursor, const struct queued_entry *entry,
                     const struct queued_entry *first)
{
    int from = enter(cursor, first->directory);
    TRY(from);
    AUTO_FD int kept = fcntl(from, F_DUPFD_CLOEXEC, 0);
    TRY(outcome(kept));
    int parent = enter(cursor, entry->directory);
    TRY(parent);
    /* The first name may be a new file by now, if the old one was set aside as damaged. */
    TRY(remove_leftover(cursor, entry->directory, parent, entry->name));
    return outcome(linkat(kept, first->name, parent, entry->name, 0));
}

/* Returns a descriptor, which the cursor owns. */
static int open_file(struct target_cursor *cursor, const struct queued_entry *entry)
{
    if (cursor->file.key == entry->number)
        return cursor->file.fd;
    TRY(forget(&cursor->file));
    int parent = enter(cursor, entry->directory);
    TRY(parent);
    int fd = io_open(parent, entry->name, O_RDWR | O_NOFOLLOW, 0);
    TRY(fd);
    cursor->file = (struct target_open){entry->number, fd};
    return fd;
}

static ssize_t read_data(struct target_cursor *cursor, const struct queued_entry *entry,
                         uint64_t offset, void *data, size_t length)
{
    int fd = open_file(cursor, entry);
    return fd < 0 ? fd : file_read(fd, data, length, offset);
}

static int write_data(struct target_cursor *cursor, const struct queued_entry *entry,
                      uint64_t offset, const void *data, size_t length)
{
    int fd = open_file(cursor, entry);
    TRY(fd);
    TRY(file_write(fd, data, length, offset));
    /* Only a head start for the sync at the end, which reports any failure. */
    if (length >= BLOB_BYTES_MAX)
        (void)sync_file_range(fd, (off_t)offset, (off_t)length, SYNC_FILE_RANGE_WRITE);
    return 0;
}

static int rename_entry(struct target_cursor *cursor, const struct queued_entry *entry,
                        const char *name)
{
    int parent = enter(cursor, entry->directory);
    TRY(parent);
    TRY(remove_leftover(cursor, entry->directory, parent, name));
    /* The filesystems that fold names tend to lack RENAME_NOREPLACE. */
    if (faccessat(parent, name, F_OK, AT_SYMLINK_NOFOLLOW) == 0)
        return -EEXIST;
    return io_rename(parent, entry->name, name);
}

static int finish(struct target_cursor *cursor, const struct queued_entry *entry,
                  const struct catalog_inode *inode)
{
    int parent = enter(cursor, entry->directory);
    TRY(parent);
    AUTO_FD int fd = -1;
    if (S_ISDIR(inode->mode) || S_ISREG(inode->mode)) {
        int access = S_ISDIR(inode->mode) ? O_RDONLY | O_DIRECTORY : O_WRONLY;
        fd = io_open(parent, entry->name, access | O_NOFOLLOW, 0);
        TRY(fd);
    }
    if (S_ISREG(inode->mode) && lseek(fd, 0, SEEK_END) != (off_t)inode->size)
        TRY(io_truncate(fd, inode->size));
    return attributes_apply(cursor->files, inode, parent, entry->name, fd);
}

/* Not every filesystem passes syncfs() on; a tierfs mount commits at the fsync() instead. */
static int sync_all(int root)
{
    TRY(outcome(syncfs(root)));
    return outcome(fsync(root));
}

/* The mark goes only once all is durable, and before the root gets its time. */
static int end(struct target_cursor *cursor, const struct queued_entry *entry,
               const struct catalog_inode *inode)
{
    struct directory_target *target = directory_of(cursor->target);
    TRY(sync_all(target->root));
    TRY(io_unlink(target->root, target->mark_file));
    int lacks = finish(cursor, entry, inode);
    TRY(lacks);
    TRY(outcome(fsync(target->root)));
    return lacks;
}

static int lock_root(struct directory_target *target)
{
    target->root = io_open(AT_FDCWD, target->base.name, O_RDONLY | O_DIRECTORY, 0);
    TRY(target->root);
    /* Some network filesystems have no locks, which is no reason to refuse them. */
    return flock(target->root, LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK ? -EBUSY : 0;
}

static int begin(struct target *base, const char *mark)
{
    struct directory_target *target = directory_of(base);
    if (target->root < 0) {
        TRY(file_make_directories(base->name, 0777));
        TRY(lock_root(target));
    }
    target->mark_file = memory_format(TARGET_MARK_PREFIX "%s", mark);
    AUTO_FD int fd =
        io_open(target->root, target->mark_file, O_WRONLY | O_CREAT | O_NOFOLLOW, 0600);
    TRY(fd);
    /* All three fail where there are no modes or ACLs, or in a directory that is only lent to us.
     */
    (void)fremovexattr(target->root, ACL_DEFAULT);
    (void)fremovexattr(target->root, ACL_ACCESS);
    (void)fchmod(target->root, 0700);
    return io_sync(target->root);
}

static void close_target(struct target *base)
{
    io_close(&directory_of(base)->root);
    free(directory_of(base)->mark_file);
}

static const struct target_operations operations = {
    .begin = begin,
    .make = make,
    .link = make_link,
    .read = read_data,
    .write = write_data,
    .rename = rename_entry,
    .finish = finish,
    .end = end,
    .release = release,
    .close = close_target,
};

static bool looks_like_mark(int directory, const char *name)
{
    struct stat found;
    return strncmp(name, TARGET_MARK_PREFIX, strlen(TARGET_MARK_PREFIX)) == 0 &&
           target_parse_mark(name + strlen(TARGET_MARK_PREFIX), &(uint64_t){0}) &&
           fstatat(directory, name, &found, AT_SYMLINK_NOFOLLOW) == 0 && S_ISREG(found.st_mode) &&
           found.st_size == 0;
}

/* Finds the marks. -ENOTEMPTY if there is none, and the directory holds something. */
static int survey(struct target *target)
{
    AUTO(closedir) DIR *listing = opendir(target->name);
    if (!listing)
        return -errno;
    bool empty = true;
    for (struct dirent *entry; (errno = 0, entry = readdir(listing));) {
        const char *name = entry->d_name;
        if (looks_like_mark(dirfd(listing), name))
            APPEND(target->marks, target->mark_count,
                   memory_string(name + strlen(TARGET_MARK_PREFIX)));
        empty &= !strcmp(name, ".") || !strcmp(name, "..") || !strcmp(name, LOST_AND_FOUND);
    }
    TRY(-errno);
    return empty || target->mark_count > 0 ? 0 : -ENOTEMPTY;
}

int target_open_directory(const char *path, struct target **target, struct error *error)
{
    struct directory_target *directory = NEW(struct directory_target);
    AUTO(target_close) struct target *opened = &directory->base;
    opened->operations = &operations;
    opened->name = memory_string(path);
    int result = lock_root(directory);
    if (result == 0)
        result = survey(opened);
    if (result == -EBUSY)
        return error_set(error, result, "another restore is writing to %s", path);
    if (result == -ENOTEMPTY)
        return error_set(error, result, "%s is not empty; restore into a new or empty directory",
                         path);
    if (result < 0 && (result != -ENOENT || path[0] == '\0'))
        return error_system(error, result, "cannot restore into \"%s\"", path);
    *target = TAKE(opened);
    return 0;
}
