/* Bytes that could not be read: one span for each file and segment. Under the lock. */
#ifndef TIERFS_META_TABLES_DAMAGE_TABLE_H
#define TIERFS_META_TABLES_DAMAGE_TABLE_H

#include "backend/meta/tables/extent_table.h"

/* In place of a segment: a salvage may have cost the inode its attributes, name or target. */
#define DAMAGE_TO_ATTRIBUTES UINT64_MAX

struct damage {
    uint64_t inode;
    uint64_t segment;
    uint64_t start; /* positions in the segment */
    uint64_t end;
};

extern const char damage_schema[];

/* Widens the span to take in `lost`. Returns 1 if that changed it. */
int damage_table_note(struct sql *sql, const struct extent *lost);
int damage_table_delete(struct sql *sql, const struct damage *damage);

/* Replaces `damage`, which starts as {0}, with the next span. Returns 1, or 0 at the end. */
int damage_table_next(struct sql *sql, struct damage *damage);
/* 1 if the file still has a link, and an extent in the span or the flag INODE_DAMAGED. */
int damage_table_matters(struct sql *sql, const struct damage *damage);

#endif
