/*
 * The change log behind views. Under the lock, or on a snapshot.
 *
 * It has one row for each inode and each name that has changed, with the first view to show its
 * latest change, and the extents that earlier views had and the files no longer do.
 */
#ifndef TIERFS_META_TABLES_CHANGE_TABLE_H
#define TIERFS_META_TABLES_CHANGE_TABLE_H

#include <limits.h>

#include "backend/meta/tables/extent_table.h"

extern const char change_schema[];

int change_table_note_inode(struct sql *sql, uint64_t inode, uint64_t view);
/* For an inode that no view ever had. */
int change_table_forget_inode(struct sql *sql, uint64_t inode);

enum entry_change {
    ENTRY_ADDED,
    ENTRY_REPLACED,
    ENTRY_REMOVED, /* leaves no row if the name was added for the same view */
};

int change_table_note_entry(struct sql *sql, uint64_t parent, const char *name,
                            enum entry_change change, uint64_t view);

int change_table_note_extent(struct sql *sql, const struct extent *old, uint64_t view);
/* For extent_table_next(): what view `since` had of a file, and has since been replaced. */
struct sql_rows *change_table_old_extents(struct sql *sql, uint64_t inode, uint64_t since);

/*
 * For extent_table_next(): what every view from `first` to `last` had at the address of `piece`, in
 * files that no longer do. It reads the whole table.
 */
struct sql_rows *change_table_old_users(struct sql *sql, const struct extent *piece, uint64_t first,
                                        uint64_t last);

/* Takes time in proportion to the rows. */
int change_table_count(struct sql *sql, uint64_t *changes, uint64_t *old_extents);

/* How far a trim has got. Set the first two fields and clear the rest. */
struct change_trim {
    uint64_t changes_through; /* rows of these views and earlier ones go */
    uint64_t extents_through;
    bool in_extents;
    uint64_t inode;
    uint64_t offset;
    size_t name_length;
    uint8_t name[NAME_MAX];
};

/* Looks at a few hundred rows. Are there more? */
int change_table_trim(struct sql *sql, struct change_trim *trim);

#endif
