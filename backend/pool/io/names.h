/* The files in a disk's folder, and a drive's open descriptors. Used by its threads, and blocks. */
#ifndef TIERFS_POOL_IO_NAMES_H
#define TIERFS_POOL_IO_NAMES_H

#include "backend/base/map.h"
#include "backend/pool/io/drive.h"

#define NAME_LABEL "label"
#define NAME_WITNESS "witness"
#define NAME_SEGMENTS "segments"
#define NAME_SET_ASIDE "set-aside"

struct folder {
    int fd;
    atomic_bool expect_label;
    struct mutex lock;
    struct map handles; /* by file number */
    uint64_t uses;
};

struct file_name {
    char text[48];
};

/* Shard files are spread over this many subfolders. */
#define FOLDER_BUCKETS 256
unsigned folder_bucket(uint64_t file);
struct file_name folder_bucket_name(unsigned bucket);
struct file_name file_name_of(uint64_t file);

void folder_init(struct folder *folder);
int64_t folder_execute(struct folder *folder, const struct drive_request *order);
/* From any thread. Gives an open file's descriptor to `use`, which must not block. Else false. */
bool folder_if_open(struct folder *folder, uint64_t file, bool (*use)(void *context, int fd),
                    void *context);
/* From any thread, while a job runs. Makes the lock on a labelled disk a shared one. */
void folder_share_lock(struct folder *folder);
/* Whether the folder's files can be opened for writing. Changes nothing. */
bool folder_is_writable(int folder);
/* With no job running. */
void folder_close(struct folder *folder);

#endif
