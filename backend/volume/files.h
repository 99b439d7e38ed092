/*
 * POSIX operations. The rules of volume.h hold here too. The caller checks permissions.
 *
 * Inode numbers are never reused, not even after a crash; one that is gone gives -ESTALE. A call
 * marked "retains" adds one reference to the inode that it returns, as a FUSE entry reply does. An
 * inode with no links lives until volume_forget() drops its last reference, or the volume is next
 * opened. There are no file handles, and reading never changes a time.
 */
#ifndef TIERFS_VOLUME_FILES_H
#define TIERFS_VOLUME_FILES_H

#include <sys/stat.h>
#include <sys/statvfs.h>

#include "backend/volume/volume.h"

#define VOLUME_NAME_MAX 255                 /* -ENAMETOOLONG */
#define VOLUME_TARGET_MAX 4095              /* -ENAMETOOLONG */
#define VOLUME_SIZE_MAX ((uint64_t)1 << 60) /* -EFBIG */
#define VOLUME_LINKS_MAX 65000              /* -EMLINK; subdirectories are not limited */
#define VOLUME_XATTR_NAME_MAX 255           /* -ERANGE */
#define VOLUME_XATTR_VALUE_MAX (64 * KIB)   /* -E2BIG */
#define VOLUME_XATTR_LIST_MAX (64 * KIB)    /* -ENOSPC: an inode's names, each with its NUL */
#define VOLUME_XATTR_TOTAL_MAX (1 * MIB)    /* -ENOSPC: an inode's values */

/* Retains. Also finds "." of any inode and ".." of a directory, for NFS. */
int volume_lookup(struct volume *volume, uint64_t parent, const char *name, struct stat *found);
void volume_forget(struct volume *volume, uint64_t inode, uint64_t count);

int volume_stat(struct volume *volume, uint64_t inode, struct stat *found);

enum volume_field {
    VOLUME_SET_MODE = 1 << 0, /* the access ACL follows */
    VOLUME_SET_UID = 1 << 1,
    VOLUME_SET_GID = 1 << 2,
    VOLUME_SET_SIZE = 1 << 3,  /* also sets the modification time, unless that is given */
    VOLUME_SET_ATIME = 1 << 4, /* for these two, tv_nsec may be UTIME_NOW */
    VOLUME_SET_MTIME = 1 << 5,
    VOLUME_SET_CTIME = 1 << 6,
    /* Except of a directory, clears setuid, setgid with group execute, and security.capability. */
    VOLUME_DROP_PRIVILEGES = 1 << 7,
    VOLUME_DROP_SETGID = 1 << 8, /* with the last: setgid without group execute too */
};

/* Takes the `fields` from `wanted`. `result` may be NULL. */
int volume_change(struct volume *volume, uint64_t inode, unsigned fields, const struct stat *wanted,
                  struct stat *result);

struct volume_recipe {
    mode_t mode;  /* with the type */
    mode_t umask; /* applied unless the parent has a default ACL */
    uid_t uid;
    gid_t gid;          /* a setgid parent overrides it */
    dev_t device;       /* of a device node */
    const char *target; /* of a symbolic link */
};

/* Retains. Makes an inode of any type. */
int volume_make(struct volume *volume, uint64_t parent, const char *name,
                const struct volume_recipe *recipe, struct stat *made);
/* Retains. */
int volume_link(struct volume *volume, uint64_t inode, uint64_t parent, const char *name,
                struct stat *linked);
int volume_unlink(struct volume *volume, uint64_t parent, const char *name);
int volume_rmdir(struct volume *volume, uint64_t parent, const char *name);
/* `flags` is 0, RENAME_NOREPLACE or RENAME_EXCHANGE. */
int volume_rename(struct volume *volume, uint64_t parent, const char *name, uint64_t new_parent,
                  const char *new_name, unsigned flags);
/* RENAME_WHITEOUT, for overlayfs: in the same step, the old name becomes the device 0:0. */
int volume_rename_whiteout(struct volume *volume, uint64_t parent, const char *name,
                           uint64_t new_parent, const char *new_name, uid_t uid, gid_t gid);
int volume_readlink(struct volume *volume, uint64_t inode, char target[VOLUME_TARGET_MAX + 1]);

/*
 * Runs under the lock. Returns false if it has no room for this entry, which ends the listing.
 * A later listing from `cookie` goes on after this entry, whatever has changed since.
 */
typedef bool volume_lister(void *context, const char *name, const struct stat *found,
                           uint64_t cookie);

/*
 * Lists a directory from `cookie` (0 at first), starting with "." and "..". With `plus`, `found` is
 * complete and each entry taken, except those two, retains; without, it has the number and the
 * type. It leaves out names that were added since anybody last began at 0, and `*left_out` says
 * whether it got to one.
 */
int volume_list(struct volume *volume, uint64_t directory, uint64_t cookie, bool plus,
                volume_lister *take, void *context, bool *left_out);

/* Counts one opening of a file towards its heat. Nothing else depends on it. */
void volume_visit(struct volume *volume, uint64_t inode);

/* Returns the bytes read, fewer only at the end of the file, or -EIO (invariant 3). */
ssize_t volume_read(struct volume *volume, uint64_t inode, uint64_t offset, void *data,
                    size_t length);
/*
 * Returns the bytes written, which for up to 1 MiB is all of them. Their space is taken now, so
 * closing a file needs no call. Only what volume_sync_file() describes gives -ENOSPC later.
 */
ssize_t volume_write(struct volume *volume, uint64_t inode, uint64_t offset, const void *data,
                     size_t length);
/* Makes all changes durable. Calls that overlap share a commit. */
int volume_sync(struct volume *volume);
/*
 * fsync of a file or directory: the same, but -ENOSPC if the metadata, or bytes that were written
 * to this file, got only one copy because no other disk had room (invariant 1). A directory
 * stands for every file.
 */
int volume_sync_file(struct volume *volume, uint64_t inode);

/* SEEK_DATA or SEEK_HOLE, in whole pages of the machine's memory. Returns the offset, or -ENXIO. */
int64_t volume_seek(struct volume *volume, uint64_t inode, uint64_t offset, int whence);
/*
 * fallocate(2), with KEEP_SIZE, PUNCH_HOLE and ZERO_RANGE. Data is never overwritten in place, so
 * preallocation sets no space aside: it checks that the range would fit now, and sets the size.
 */
int volume_allocate(struct volume *volume, uint64_t inode, int mode, uint64_t offset,
                    uint64_t length);
/* copy_file_range(2), by sharing. Returns the bytes copied: fewer only at the end or an error. */
int64_t volume_clone(struct volume *volume, uint64_t from, uint64_t from_offset, uint64_t to,
                     uint64_t to_offset, uint64_t length);

/* With XATTR_CREATE or XATTR_REPLACE: an access ACL is set by one outside the file's group. */
#define VOLUME_XATTR_DROP_SETGID (1 << 8)

/* These two append. -ENODATA if there is no such attribute. Each name in a list ends in a NUL. */
int volume_get_xattr(struct volume *volume, uint64_t inode, const char *name, struct buffer *value);
int volume_list_xattrs(struct volume *volume, uint64_t inode, struct buffer *names);
/* POSIX ACLs are checked, and the mode follows the access ACL. */
int volume_set_xattr(struct volume *volume, uint64_t inode, const char *name, const void *value,
                     size_t length, int flags);
int volume_remove_xattr(struct volume *volume, uint64_t inode, const char *name);

/* Space that a commit or compaction would return counts as free. */
int volume_statfs(struct volume *volume, struct statvfs *space);

#endif
