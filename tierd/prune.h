/* Retention, repair, repacking and garbage collection. prune.c has the steps. */
#ifndef TIERFS_TIERD_PRUNE_H
#define TIERFS_TIERD_PRUNE_H

#include "tierd/repair.h"

struct prune_options {
    bool repair_only; /* compare every catalog object, and delete nothing */
    bool check_data;  /* download every pack */
    bool drop_unreadable;
    bool drop_damaged;
};

struct prune_totals {
    uint64_t kept_generations;
    uint64_t dropped_generations;
    uint64_t unreadable_generations; /* among those that are kept */
    uint64_t repacked_packs;
    uint64_t deleted_objects;
    uint64_t deleted_bytes;
    uint64_t waiting_bytes; /* not needed, but within the grace period or a minimum age */
    struct repair_totals repair;
    bool newest_is_beyond_repair;
};

/*
 * Deletes nothing if any listing or read fails, or if it finds damage that it has not seen before,
 * unless the store is too full to repair that.
 * Whether or not it fails, lineage.repair_due then says whether the head is still in doubt.
 */
int prune(struct publisher *publisher, const struct prune_options *options,
          struct prune_totals *totals, struct error *error);

/* Whether a failure says that the store has no room. */
bool prune_is_full(int code);

#endif
