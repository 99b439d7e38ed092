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
 * Takes the mode, owners, device, size, times and pin. A file starts as one hole. `target` is a
 * symbolic link's, else NULL. For the root it replaces the attributes. -EEXIST; -EINVAL.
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

/* Inodes that are made from now on, the volume's own included, get numbers from `next_inode` on. */
int import_reserve_inodes(struct volume *volume, uint64_t next_inode);

/*
 * Stores a note of how far the import has got, so that it can be resumed; "" says that it is over.
 * Lasts from the next commit. While there is one, inodes with no entry yet outlive a restart.
 */
int import_set_mark(struct volume *volume, const char *mark);
/* NULL if there is none. The caller frees it. */
char *import_mark(struct volume *volume);
bool import_is_unfinished(struct volume *volume);

#endif
