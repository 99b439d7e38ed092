/*
 * The I/O seam: one system call each, returning its result or a negative errno. All I/O on a
 * pool's files passes through here, but for reads that cannot block and that fall back to it. Tests
 * replace these at link time, with --wrap.
 */
#ifndef TIERFS_BASE_IO_H
#define TIERFS_BASE_IO_H

#include <stdint.h>
#include <sys/statvfs.h>
#include <sys/types.h>

/* Adds O_CLOEXEC. */
int io_open(int directory, const char *name, int flags, mode_t mode);
ssize_t io_read(int fd, void *data, size_t length, uint64_t offset);
ssize_t io_write(int fd, const void *data, size_t length, uint64_t offset);
/* fdatasync, which also covers a file's length and a directory's entries. */
int io_sync(int fd);
int io_allocate(int fd, uint64_t offset, uint64_t length);
int io_truncate(int fd, uint64_t length);
int io_mkdir(int directory, const char *name, mode_t mode);
int io_rename(int directory, const char *from, const char *to);
int io_unlink(int directory, const char *name);
int io_space(int fd, struct statvfs *space);

/* Closes *fd unless it is negative. For descriptors that are only read, or already synced. */
void io_close(int *fd);
#define AUTO_FD __attribute__((cleanup(io_close)))

#endif
