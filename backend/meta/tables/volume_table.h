/* The volume's counters, in one row. Under the lock, or on a snapshot. */
#ifndef TIERFS_META_TABLES_VOLUME_TABLE_H
#define TIERFS_META_TABLES_VOLUME_TABLE_H

#include "backend/meta/tables/sql.h"

struct backlog {
    uint64_t inodes;
    uint64_t bytes;
    int64_t since_ns;
};

struct volume_counters {
    uint64_t next_inode;
    uint64_t closed; /* 1 if the last commit was made on closing */
    uint64_t inodes;
    uint64_t file_bytes;
    uint64_t running;      /* the view that will be the first to show a change made now */
    uint64_t published;    /* the newest view known to be restorable, or 0 */
    uint64_t logged_since; /* the log has every change after this view; 0 while nothing is logged */
    uint64_t last_changed; /* the first view to show the latest change */
    int64_t begun_ns;      /* the instants of the last view begun, and of the published one */
    int64_t published_ns;
    struct backlog begun;  /* changes in views that were begun but not published */
    struct backlog recent; /* changes in no view yet */
};

extern const char volume_schema[];

/* -ENOENT in a new database. */
int volume_table_get(struct sql *sql, struct volume_counters *counters);
int volume_table_put(struct sql *sql, const struct volume_counters *counters);

#endif
