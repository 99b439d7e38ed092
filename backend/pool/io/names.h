/* The names of the files in a disk's folder. */
#ifndef TIERFS_POOL_IO_NAMES_H
#define TIERFS_POOL_IO_NAMES_H

#include <stdint.h>

/* All that a pool keeps on a disk is in this folder. */
#define POOL_FOLDER "tierfs"

#define NAME_LABEL "label"
#define NAME_WITNESS "witness"
#define NAME_SEGMENTS "segments"
#define NAME_SET_ASIDE "set-aside"

/* A drive knows files by number. The numbers from FILE_FIRST_SHARD on are shard files. */
enum {
    FILE_IMAGE = 1,
    FILE_LOG,
    FILE_SPILL,
    FILE_FIRST_SHARD = 16
};

/* Relative to the disk's folder. */
struct file_name {
    char text[48];
};

struct file_name file_name_of(uint64_t file);

/* Shard files are spread over this many subfolders. */
#define SHARD_FOLDERS 256
unsigned shard_folder_of(uint64_t file);
struct file_name shard_folder_name(unsigned subfolder);

#endif
