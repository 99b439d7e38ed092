/*
 * Writing. Small writes at the end of a file gather in its tail, so that they cost no SQL and files
 * that grow side by side do not interleave. Every tail is flushed before a transaction is sealed.
 */
#ifndef TIERFS_VOLUME_WRITE_H
#define TIERFS_VOLUME_WRITE_H

#include "backend/volume/node.h"

/* Appends reserved bytes to a stream as extents of a file with no tail. Ends the reservation. */
int write_store(struct volume *volume, struct node *node, enum pool_stream stream, uint64_t offset,
                const struct pool_chunk *chunk);

int write_flush(struct volume *volume, struct node *node);
int write_flush_all(struct volume *volume);
/* For a file that is being deleted, or cut to before its tail. */
void write_drop_tail(struct volume *volume, struct node *node);

/* node_get_file(), then write_flush(). */
int write_get_flushed(struct volume *volume, uint64_t inode, struct node **node);

#endif
