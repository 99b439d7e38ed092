/*
 * Directory entries, by name and by cookie. Under the lock, or on a snapshot.
 *
 * Few files have hard links, so only those are indexed by inode. An inode's own row leads to the
 * entry that it was made with.
 */
#ifndef TIERFS_META_TABLES_ENTRY_TABLE_H
#define TIERFS_META_TABLES_ENTRY_TABLE_H

#include <limits.h>

#include "backend/meta/tables/sql.h"

struct entry {
    uint64_t parent;
    uint64_t cookie; /* its place in a listing; only a rename gives it to another name */
    uint64_t inode;
    uint32_t type; /* the S_IFMT bits of the inode's mode */
    bool extra;    /* a hard link */
    char name[NAME_MAX + 1];
};

extern const char entry_schema[];

/* -ENOENT if there is none. */
int entry_table_get(struct sql *sql, uint64_t parent, const char *name, struct entry *entry);
/* -EEXIST if the name is taken. */
int entry_table_add(struct sql *sql, const struct entry *entry);
/* Changes what an entry names. Its cookie stays. */
int entry_table_replace(struct sql *sql, const struct entry *entry);
int entry_table_delete(struct sql *sql, const struct entry *entry);
/* 1 if the directory is not empty. */
int entry_table_any(struct sql *sql, uint64_t parent);

/* Queries for entry_table_next(). The first goes by cookie, and does not set `extra`. */
struct sql_rows *entry_table_after(struct sql *sql, uint64_t parent, uint64_t cookie);
struct sql_rows *entry_table_extras(struct sql *sql, uint64_t inode);
struct sql_rows *entry_table_all(struct sql *sql);
struct sql_rows *entry_table_changed(struct sql *sql, uint64_t since);
/* Those removed after view `since`. Only `parent` and `name` are set. */
struct sql_rows *entry_table_gone(struct sql *sql, uint64_t since);
/* 1 for a row, or 0 at the end. */
int entry_table_next(struct sql_rows *rows, struct entry *entry);

#endif
