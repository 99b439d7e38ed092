/*
 * A drive's cache of open descriptors.
 *
 * Opening and closing can wait on the disk, so these calls are for the drive's own threads, unless
 * they say otherwise. The lock is never held across a call that can wait.
 */
#ifndef TIERFS_POOL_IO_FILES_H
#define TIERFS_POOL_IO_FILES_H

#include <stdatomic.h>

#include "backend/base/map.h"
#include "backend/base/thread.h"

struct open_file {
    int fd;
    bool read_only;
    unsigned users; /* the cache counts as one */
    uint64_t last_use;
    /* Kept open until synced, so that the sync reports every error since the write. */
    atomic_bool unsynced;
    atomic_bool unsynced_name;
};

struct open_files {
    int folder; /* the disk's; its flock is the disk's lock */
    atomic_bool expect_label;
    struct mutex lock;
    struct map handles; /* struct open_file, by file number */
    uint64_t uses;
};

void files_init(struct open_files *files);
/* With no I/O running. Unlocks the disk. */
void files_close(struct open_files *files);

/* Opens the file unless it is open. The caller puts the handle back. */
int files_take(struct open_files *files, uint64_t file, bool create, struct open_file **handle);
void files_put_back(struct open_files *files, struct open_file *handle);

/* Drops the file's descriptor, once its users are done. */
void files_forget(struct open_files *files, uint64_t file);
/* Likewise, since the file may have been deleted or replaced; but not if a sync needs it. */
void files_reopen_if_synced(struct open_files *files, uint64_t file);
/* Likewise, since a file that was opened while its filesystem was read-only stays so. */
void files_reopen_if_read_only(struct open_files *files, uint64_t file);

/* From any thread. Gives an open file's descriptor to `use`, which must not block. Else false. */
bool files_if_open(struct open_files *files, uint64_t file, bool (*use)(void *context, int fd),
                   void *context);
/* From any thread, while an I/O runs. Makes the disk's lock, if it has that, a shared one. */
void files_share_lock(struct open_files *files);

/* For the DRIVE_CALL that has just locked `fd`: gives it to the drive, which will close it. */
void files_set_folder(int *folder, int fd);
/* Whether the folder's files can be opened for writing. Changes nothing. */
bool folder_is_writable(int folder);

#endif
