/*
 * Fills a new volume with inodes as a backup recorded them. No call here changes a time, a mode or
 * an ACL on its own. The rules of volume.h hold here too, so any number of threads may import.
 *
 * An inode comes before its entries, attributes and data, which may then come in any order. Link
 * counts follow the entries; an inode that gets none is deleted when the volume is next opened.
 */
#ifndef TIERFS_VOLUME_IMPORT_H
#define TIERFS_VOLUME_IMPORT_H

#include "backend/volume/view_record.h"
#include "backend/volume/volume.h"

/*
 * Takes the mode, owners, device, size and times. A file starts as one hole. `target` is a symbolic
 * link's, else NULL. For the root it replaces the attributes. -EEXIST; -EINVAL.
 */
int import_inode(struct volume *volume, uint64_t inode, const struct view_attributes *attributes,
                 const char *target);
/* -EEXIST; -EINVAL for a bad name, a directory's second entry, or one that closes a loop. */
int import_entry(struct volume *volume, uint64_t parent, const char *name, uint64_t inode);
int import_xattr(struct volume *volume, uint64_t inode, const char *name, const void *value,
                 size_t length);
/* Any length, within the file's size. */
int import_data(struct volume *volume, uint64_t inode, uint64_t offset, const void *data,
                size_t length);

/*
 * For a take-over, after the last import: declares that the backup holds all this as view `number`,
 * so that only later changes are uploaded. New inodes get numbers from `next_inode` on, or above
 * the imported ones if that is more. Lasts from the next commit.
 */
int import_published(struct volume *volume, uint64_t number, uint64_t next_inode);

#endif
