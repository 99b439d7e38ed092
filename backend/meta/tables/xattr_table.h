/* Extended attributes. Under the lock, or on a snapshot. */
#ifndef TIERFS_META_TABLES_XATTR_TABLE_H
#define TIERFS_META_TABLES_XATTR_TABLE_H

#include "backend/base/bytes.h"
#include "backend/meta/tables/sql.h"

struct xattr {
    const void *name; /* with no NUL */
    size_t name_length;
    const void *value;
    size_t value_length;
};

struct xattr_usage {
    uint64_t list_bytes; /* the names, each with a NUL */
    uint64_t value_bytes;
    bool has_name;
};

extern const char xattr_schema[];

/* Appends. This and xattr_table_delete() give -ENODATA if there is none. */
int xattr_table_get(struct sql *sql, uint64_t inode, const char *name, struct buffer *value);
int xattr_table_put(struct sql *sql, uint64_t inode, const char *name, const void *value,
                    size_t length);
int xattr_table_delete(struct sql *sql, uint64_t inode, const char *name);
int xattr_table_delete_all(struct sql *sql, uint64_t inode);

/* What an inode's attributes other than `name` take. */
int xattr_table_usage(struct sql *sql, uint64_t inode, const char *name, struct xattr_usage *usage);

struct sql_rows *xattr_table_of(struct sql *sql, uint64_t inode);
/* 1 for a row, whose pointers last until the next call, or 0 at the end. */
int xattr_table_next(struct sql_rows *rows, struct xattr *xattr);

#endif
