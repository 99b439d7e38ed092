#include "backend/base/runtime.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "backend/base/io.h"

#define BASES 3

DEFINE_AUTO(closedir)

/* /run/user comes last because it goes at logout, and a mount need not. */
static char *base_path(uid_t user, int index)
{
    if (index == 0)
        return user == 0 ? memory_string("/run/tierfs") : NULL;
    return memory_format(index == 1 ? "/tmp/tierfs-%u" : "/run/user/%u/tierfs", user);
}

/*
 * Anyone can make a name in /tmp, so only a real directory that is the user's alone will do. The
 * caller closes `*base` whatever the result.
 */
static int open_base(const char *path, uid_t user, DIR **base)
{
    int fd = open(path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    *base = fdopendir(fd);
    REQUIRE(*base);
    struct stat status;
    if (fstat(fd, &status) < 0)
        return -errno;
    return status.st_uid != user || (status.st_mode & 077) ? -EPERM : 0;
}

static bool is_live(DIR *base, const char *name)
{
    AUTO_FD int fd = openat(dirfd(base), name, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    return fd < 0 ? errno != ENOENT : flock(fd, LOCK_SH | LOCK_NB) < 0;
}

/* What cannot be removed now is ignored by every reader, and tried again later. */
static void remove_directory(const char *path)
{
    AUTO(closedir) DIR *directory = opendir(path);
    for (const struct dirent *entry; directory && (entry = readdir(directory));)
        (void)unlinkat(dirfd(directory), entry->d_name, 0);
    (void)rmdir(path);
}

static int create_in(const char *path, const char *name, struct runtime *runtime)
{
    if (mkdir(path, 0700) < 0 && errno != EEXIST)
        return -errno;
    AUTO(closedir) DIR *base = NULL;
    TRY(open_base(path, geteuid(), &base));
    /* Keeps another process from sweeping our directory before it is locked. */
    if (!base || TEMP_FAILURE_RETRY(flock(dirfd(base), LOCK_EX)) < 0)
        return -ENOLCK;
    for (const struct dirent *entry; (entry = readdir(base));) {
        AUTO(free) char *old = memory_format("%s/%s", path, entry->d_name);
        if (entry->d_name[0] != '.' && !is_live(base, entry->d_name))
            remove_directory(old);
    }
    AUTO(free) char *made = memory_format("%s/%s.XXXXXX", path, name);
    if (!mkdtemp(made))
        return -errno;
    int fd = open(made, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0 || TEMP_FAILURE_RETRY(flock(fd, LOCK_EX)) < 0) {
        int result = -errno;
        io_close(&fd);
        return result;
    }
    *runtime = (struct runtime){TAKE(made), fd};
    return 0;
}

int runtime_create(const char *name, struct runtime *runtime, struct error *error)
{
    int first = 0;
    for (int i = 0; i < BASES; i++) {
        AUTO(free) char *path = base_path(geteuid(), i);
        if (!path)
            continue;
        int result = create_in(path, name, runtime);
        if (result == 0)
            return 0;
        if (first == 0)
            first = error_system(error, result, "cannot use %s as a private directory", path);
    }
    return first;
}

void runtime_remove(struct runtime *runtime)
{
    if (runtime->path)
        remove_directory(runtime->path);
    free(TAKE(runtime->path));
}

static int visit_base(uid_t user, int index, const char *name,
                      int (*visit)(void *context, const char *path), void *context)
{
    AUTO(free) char *path = base_path(user, index);
    AUTO(closedir) DIR *base = NULL;
    if (!path || open_base(path, user, &base) < 0 || !base)
        return 0;
    size_t length = strlen(name);
    for (const struct dirent *entry; (entry = readdir(base));) {
        if (strncmp(entry->d_name, name, length) != 0 || entry->d_name[length] != '.' ||
            !is_live(base, entry->d_name))
            continue;
        AUTO(free) char *found = memory_format("%s/%s", path, entry->d_name);
        int result = visit(context, found);
        if (result != 0)
            return result;
    }
    return 0;
}

int runtime_each(const char *name, uid_t owner, int (*visit)(void *context, const char *path),
                 void *context)
{
    const uid_t users[] = {owner, geteuid(), 0};
    int result = 0;
    for (size_t u = 0; u < COUNT_OF(users); u++) {
        bool seen = u > 0 && (users[u] == users[0] || users[u] == users[u - 1]);
        for (int i = 0; i < BASES && result == 0 && !seen; i++)
            result = visit_base(users[u], i, name, visit, context);
    }
    return result;
}
