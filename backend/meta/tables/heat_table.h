/* How much each file is used, and the classes that are pinned. Under the lock, or on a snapshot. */
#ifndef TIERFS_META_TABLES_HEAT_TABLE_H
#define TIERFS_META_TABLES_HEAT_TABLE_H

#include "backend/meta/tables/sql.h"

extern const char heat_schema[];

/* Stored. */
enum heat_class {
    HEAT_HOT,
    HEAT_WARM,
    HEAT_COLD,
    HEAT_AUTO, /* as a pin: goes by use, whatever the directories above say */
};
#define HEAT_CLASSES 3

/* Only files that were used lately have one. */
struct heat_row {
    uint64_t inode;
    uint64_t period;   /* the last in which it was used */
    double popularity; /* as of that period */
    uint64_t reads;    /* in that period */
    uint64_t writes;
    enum heat_class rank; /* these three as of the last period that ended */
    bool read_intensive;
    bool write_intensive;
};

/* -ENOENT if there is none. */
int heat_table_get(struct sql *sql, uint64_t inode, struct heat_row *row);
int heat_table_put(struct sql *sql, const struct heat_row *row);
int heat_table_delete(struct sql *sql, uint64_t inode);
struct sql_rows *heat_table_all(struct sql *sql);
/* 1 for a row, or 0 at the end. */
int heat_table_next(struct sql_rows *rows, struct heat_row *row);

struct heat_census {
    uint64_t files[HEAT_CLASSES];
    uint64_t bytes[HEAT_CLASSES];
    uint64_t others; /* inodes that are not regular files */
};

struct heat_state {
    uint64_t period;
    int64_t started_ns;
    uint64_t last_before; /* the last inode made before this period */
    uint64_t last_old;    /* and before the previous one; later ones are new */
    struct heat_census census;
};

/* -ENOENT in a new database. */
int heat_state_get(struct sql *sql, struct heat_state *state);
int heat_state_put(struct sql *sql, const struct heat_state *state);

/* -ENOENT if the inode itself has no pin. */
int heat_pin_get(struct sql *sql, uint64_t inode, enum heat_class *pin);
int heat_pin_put(struct sql *sql, uint64_t inode, enum heat_class pin);
int heat_pin_delete(struct sql *sql, uint64_t inode);
/* The first pinned inode past `after`, or -ENOENT. */
int heat_pin_next(struct sql *sql, uint64_t after, uint64_t *inode);

/* On a snapshot: how many regular files there are, and the last inode's number. */
int heat_count_files(struct sql *sql, uint64_t *files, uint64_t *last_inode);

#endif
