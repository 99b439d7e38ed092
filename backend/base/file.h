/* Whole reads and durable writes, on top of the I/O seam. `directory` may be AT_FDCWD. */
#ifndef TIERFS_BASE_FILE_H
#define TIERFS_BASE_FILE_H

#include "backend/base/bytes.h"
#include "backend/base/io.h"

/* Returns the bytes read, which are fewer than `length` only at the end of the file. */
ssize_t file_read(int fd, void *data, size_t length, uint64_t offset);
int file_write(int fd, const void *data, size_t length, uint64_t offset);

/* Appends a file, or a pipe, to `contents`. -EFBIG if it has more than `limit` bytes. */
int file_load(int directory, const char *name, size_t limit, struct buffer *contents);

/* On return `name` durably holds `data`. A crash leaves the old contents or the new. */
int file_replace(int directory, const char *name, const void *data, size_t length, mode_t mode);

/* Durably makes a directory and its missing parents. One that exists is left as it is. */
int file_make_directories(const char *path, mode_t mode);

/* Makes durable the entry for `name` in the directory that holds it. */
int file_sync_parent(int directory, const char *name);

#endif
