/* The inodes, and the targets of symbolic links. Under the lock, or on a snapshot. */
#ifndef TIERFS_META_TABLES_INODE_TABLE_H
#define TIERFS_META_TABLES_INODE_TABLE_H

#include <time.h>

#include "backend/base/bytes.h"
#include "backend/meta/tables/sql.h"

/* Stored. Most let a question about attributes be answered without a query. */
enum inode_flag {
    INODE_HAS_XATTRS = 1 << 0, /* or once had */
    INODE_HAS_CAPABILITY = 1 << 1,
    INODE_HAS_ACCESS_ACL = 1 << 2,
    INODE_HAS_DEFAULT_ACL = 1 << 3,
    INODE_SHARES = 1 << 4,  /* it has been the source or the target of a clone */
    INODE_DAMAGED = 1 << 5, /* a salvage may have cost it attributes, and no chmod has followed */
};

struct inode {
    uint64_t id;
    uint32_t mode;
    uint32_t uid;
    uint32_t gid;
    uint32_t links; /* 0 for an orphan */
    uint32_t flags;
    uint64_t device;
    uint64_t size;
    uint64_t allocated; /* the sum of its extents */
    struct timespec accessed;
    struct timespec modified;
    struct timespec changed;
    uint64_t parent; /* these two name the entry it was made with, which follows renames */
    uint64_t cookie;
    uint64_t last_cookie; /* of a directory: the greatest it has given out */
    uint64_t born;        /* the first view to have it */
    uint64_t stamp;       /* the first view to have it as it is */
    uint64_t data_stamp;  /* the same for its size and extents */
};

extern const char inode_schema[];

/* -ENOENT if there is none. */
int inode_table_get(struct sql *sql, uint64_t id, struct inode *inode);
int inode_table_put(struct sql *sql, const struct inode *inode);
int inode_table_delete(struct sql *sql, uint64_t id);

/* Reads the whole table. */
int inode_table_count(struct sql *sql, uint64_t *inodes, uint64_t *allocated);

/* The first inode past `after` that has no links. */
int inode_table_next_orphan(struct sql *sql, uint64_t after, uint64_t *id);

/* Queries for inode_table_next(), by number. They leave out orphans. */
struct sql_rows *inode_table_all(struct sql *sql);
struct sql_rows *inode_table_changed(struct sql *sql, uint64_t since);
/* Those deleted or orphaned after view `since`. Only `id` is set. */
struct sql_rows *inode_table_gone(struct sql *sql, uint64_t since);
/* 1 for a row, or 0 at the end. */
int inode_table_next(struct sql_rows *rows, struct inode *inode);

/* Appends. -ENOENT if a salvage has lost it. */
int inode_table_get_target(struct sql *sql, uint64_t id, struct buffer *target);
int inode_table_put_target(struct sql *sql, uint64_t id, const char *target);
int inode_table_delete_target(struct sql *sql, uint64_t id);

#endif
