/*
 * The inode cache. A changed row reaches the table only when a commit is prepared, so a file
 * that is made, written and given its owner and times costs one insert.
 *
 * A pointer to a node lasts until the lock is let go, or thousands of other nodes have been got.
 */
#ifndef TIERFS_VOLUME_NODE_H
#define TIERFS_VOLUME_NODE_H

#include "backend/meta/tables/inode_table.h"
#include "backend/volume/core.h"

struct node {
    struct inode row;
    bool stored; /* the table has a row for it */
    bool dirty;
    bool unlogged;        /* the change log lacks its stamp */
    struct buffer buffer; /* the write buffer: the file's last bytes, with space but no extent */
    uint64_t listing_end; /* a directory's last cookie when a listing last began; 0 if unknown */
    TAILQ_ENTRY(node) link;
};

/* -ESTALE if there is no such inode. */
int node_get(struct volume *volume, uint64_t id, struct node **node);
/* Also -EISDIR, or -EINVAL for any other inode that is not a regular file. */
int node_get_file(struct volume *volume, uint64_t id, struct node **node);
/* Also -ENOTDIR. */
int node_get_directory(struct volume *volume, uint64_t id, struct node **node);
/* A copy of the row, which leaves the cache as it is. */
int node_peek(struct volume *volume, uint64_t id, struct inode *row);

/* Adds an inode, whose stamps it sets. */
struct node *node_add(struct volume *volume, const struct inode *row);
/* Deletes the row, and frees the node. */
int node_delete(struct volume *volume, struct node *node);

/* The row has changed, in a way that no view shows. */
void node_mark(struct volume *volume, struct node *node);
/* The inode has changed. */
void node_stamp(struct volume *volume, struct node *node);
/* The same by number, for a change to something that views carry with the inode. */
int node_restamp(struct volume *volume, uint64_t id);
/* node_stamp(), and sets the change time; the second also the modification time. */
void node_touch(struct volume *volume, struct node *node);
void node_touch_contents(struct volume *volume, struct node *node);

void node_stat(const struct node *node, struct stat *found);
struct timespec node_now(void);

int node_write_back(struct volume *volume);
void node_free_all(struct volume *volume);

#endif
