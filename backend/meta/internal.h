/* What meta.c shares with commit.c and open.c. */
#ifndef TIERFS_META_INTERNAL_H
#define TIERFS_META_INTERNAL_H

#include "backend/meta/meta.h"
#include "backend/meta/store/store.h"

struct meta {
    struct pool *pool;
    struct store *store;
    struct sql *sql;
    char *giving_up; /* as in struct meta_options */

    /* Of the last round that was prepared, which may outlast its commit. For whoever commits. */
    enum commit_kind prepared_kind;
    struct commit_rank prepared_rank;
    _Atomic bool write_failed; /* a commit failed for good, so the mirrors are left alone */

    /* The rest is under the owner's lock. */
    uint32_t unchecked_operations;
    bool shrinking;
    bool knows_disks;  /* and so whether one is away */
    bool bootstrapped; /* a salvage is due: see bootstrap.h */
    bool lacks_dittos;
    bool loaded;  /* the pool has its map and settings */
    bool map_due; /* the tables may lack rows of the map, so the next commit stores all of it */
    uint64_t salvages;
    uint64_t losses_handled; /* store_losses() as of the last try */
    uint64_t losses_waiting; /* the same, of the last that had to wait for a disk */
};

/* Takes `store`, and begins the running transaction. Close `*meta` even on failure. */
int meta_connect(struct pool *pool, struct store *store, struct meta **meta, struct error *error);

/* Tells the store how many pages are in use: at opening, and after each prepare. */
int meta_note_used_pages(struct meta *meta);

#endif
