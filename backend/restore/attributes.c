#include "backend/restore/attributes.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "backend/restore/target.h"

/* FAT is the coarsest: it keeps two seconds, and only the day of an access, from 1980 on. */
#define MODIFIED_STEP_SECONDS 2
#define ACCESSED_STEP_SECONDS 86400
#define EARLIEST_EVERYWHERE 315532800
#define LATEST_EVERYWHERE INT32_MAX

struct subject {
    int parent;
    const char *name;
    int fd; /* or -1 */
    int lacks;
};

/* A full or failing disk stops the restore. Anything else is a refusal, to be reported. */
static int note(struct subject *subject, int result, enum target_lack lack)
{
    if (result < 0 && (errno == EIO || errno == EROFS || errno == EDQUOT || errno == ENOTCONN))
        return -errno;
    if (result < 0)
        subject->lacks |= 1 << lack;
    return 0;
}

static int set_xattr(struct subject *subject, const char *name, const void *value, size_t length)
{
    if (subject->fd >= 0)
        return note(subject, fsetxattr(subject->fd, name, value, length, 0), TARGET_LACKS_XATTR);
    AUTO(free) char *path = memory_format("/proc/self/fd/%d/%s", subject->parent, subject->name);
    return note(subject, lsetxattr(path, name, value, length, 0), TARGET_LACKS_XATTR);
}

struct xattr_pass {
    struct subject *subject;
    struct buffer acl;
};

/* The access ACL waits until last: it sets the mode, which may forbid setting the others. */
static int visit_xattr(void *context, const char *name, const void *value, size_t length,
                       struct error *error)
{
    (void)error;
    struct xattr_pass *pass = context;
    if (strcmp(name, ACL_ACCESS) != 0)
        return set_xattr(pass->subject, name, value, length);
    buffer_put(&pass->acl, value, length);
    return 0;
}

static int set_xattrs(struct catalog *files, uint64_t inode, struct subject *subject)
{
    struct xattr_pass pass = {.subject = subject};
    int result = catalog_xattrs(files, inode, visit_xattr, &pass, NULL);
    if (result == 0 && pass.acl.length > 0)
        result = set_xattr(subject, ACL_ACCESS, pass.acl.data, pass.acl.length);
    buffer_free(&pass.acl);
    if (result == -EBADMSG)
        subject->lacks |= 1 << TARGET_LACKS_XATTR;
    return result == -EBADMSG ? 0 : result;
}

static int set_owner(struct subject *subject, uid_t uid, gid_t gid)
{
    if (subject->fd >= 0)
        return fchown(subject->fd, uid, gid);
    return fchownat(subject->parent, subject->name, uid, gid, AT_SYMLINK_NOFOLLOW);
}

static bool differs(struct timespec one, struct timespec other, uint64_t step_seconds)
{
    return (uint64_t)MAX(one.tv_sec, other.tv_sec) - (uint64_t)MIN(one.tv_sec, other.tv_sec) >
           step_seconds;
}

/* Linux puts the nearest time that the filesystem can hold in place of another, with no error. */
static int set_times(struct subject *subject, const struct catalog_inode *inode)
{
    const struct timespec times[] = {inode->accessed, inode->modified};
    int fd = subject->fd;
    int result = fd >= 0 ? futimens(fd, times)
                         : utimensat(subject->parent, subject->name, times, AT_SYMLINK_NOFOLLOW);
    struct stat stored = {0};
    if (result == 0)
        result = fd >= 0 ? fstat(fd, &stored)
                         : fstatat(subject->parent, subject->name, &stored, AT_SYMLINK_NOFOLLOW);
    if (result < 0)
        return note(subject, result, TARGET_LACKS_TIMES);
    /* Some filesystems keep no access times, which is not worth a warning for every restore. */
    bool far = times[0].tv_sec < EARLIEST_EVERYWHERE || times[0].tv_sec > LATEST_EVERYWHERE;
    if (differs(stored.st_mtim, times[1], MODIFIED_STEP_SECONDS) ||
        (far && differs(stored.st_atim, times[0], ACCESSED_STEP_SECONDS)))
        subject->lacks |= 1 << TARGET_LACKS_TIME_RANGE;
    return 0;
}

/* The order matters: a change of owner clears setuid and capabilities. */
int attributes_apply(struct catalog *files, const struct catalog_inode *inode, int parent,
                     const char *name, int fd)
{
    struct subject *subject = &(struct subject){parent, name, fd, 0};
    mode_t mode = inode->mode & ALLPERMS;
    TRY(note(subject, set_owner(subject, inode->uid, inode->gid), TARGET_LACKS_OWNER));
    if (subject->lacks || inode->uid == (uid_t)-1 || inode->gid == (gid_t)-1) {
        /* These bits would lend the rights of whoever restores. */
        bool has_group = set_owner(subject, -1, inode->gid) == 0 && inode->gid != (gid_t)-1;
        mode &= ~((inode->uid == geteuid() ? 0 : S_ISUID) | (has_group ? 0 : S_ISGID));
    }
    TRY(set_xattrs(files, inode->inode, subject));
    if (subject->fd >= 0)
        TRY(note(subject, fchmod(subject->fd, mode), TARGET_LACKS_MODE));
    else if (!S_ISLNK(inode->mode))
        TRY(note(subject, fchmodat(subject->parent, subject->name, mode, AT_SYMLINK_NOFOLLOW),
                 TARGET_LACKS_MODE));
    TRY(set_times(subject, inode));
    return subject->lacks;
}
