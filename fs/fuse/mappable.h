/*
 * Which files may have data that only the kernel knows of.
 *
 * A store into a shared mapping reaches us late, and the kernel does not flush it before SEEK_DATA.
 * If the page was a hole, a sparse copy would skip it and lose data. Such a mapping needs the file
 * open for reading and writing, and the page in the kernel's cache. So a file hides its holes from
 * when both may be so until the last such opening is gone. Safe from any thread.
 */
#ifndef TIERFS_FUSE_MAPPABLE_H
#define TIERFS_FUSE_MAPPABLE_H

#include "backend/base/map.h"
#include "backend/base/thread.h"

struct mappable_files {
    struct mutex lock;
    struct map by_inode;
};

void mappable_init(struct mappable_files *files);
void mappable_destroy(struct mappable_files *files);

/* Returns true for the first opening; the caller must then see that no hole stays cached. */
bool mappable_open(struct mappable_files *files, uint64_t inode);
void mappable_close(struct mappable_files *files, uint64_t inode);

/* Call before a hole of the file can get into the kernel's cache. */
void mappable_note_cached(struct mappable_files *files, uint64_t inode);

bool mappable_hides_holes(struct mappable_files *files, uint64_t inode);

#endif
