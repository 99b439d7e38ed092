/*
 * Small writes at the end of a file gather in its write buffer, so that they cost no SQL, and files
 * that grow side by side do not interleave. Their space in the pool is already reserved, and the
 * inode's size counts them. Every buffer is flushed before a commit is prepared.
 */
#ifndef TIERFS_VOLUME_WRITE_BUFFER_H
#define TIERFS_VOLUME_WRITE_BUFFER_H

#include "backend/volume/node.h"

/* Takes over the bytes' reservation. The file must have a buffer, or one must be free. */
void write_buffer_put(struct volume *volume, struct node *node, const void *data, size_t length);

/* These turn buffered bytes into extents. A failure is for good: see sql_fail(). */
int write_buffer_flush(struct volume *volume, struct node *node);
int write_buffer_flush_all(struct volume *volume);
/* For a file that is being deleted, or truncated to before its buffered bytes. */
void write_buffer_drop(struct volume *volume, struct node *node);

/* node_get_file(), then write_buffer_flush(). */
int write_buffer_get_flushed(struct volume *volume, uint64_t inode, struct node **node);

#endif
