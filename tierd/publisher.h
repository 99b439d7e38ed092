/* A pool's hold on its backup: the store, the newest generation, and the right to add the next. */
#ifndef TIERFS_TIERD_PUBLISHER_H
#define TIERFS_TIERD_PUBLISHER_H

#include "backend/archive/lineage.h"
#include "backend/archive/packer.h"
#include "backend/base/thread.h"
#include "tierd/changes.h"
#include "tierd/index_cache.h"
#include "tierd/rpc.h"

/* One thread at a time does the work, and owns the fields. Others use the calls that say so. */
struct publisher {
    struct config *config; /* its settings are kept up to date */
    struct object_store *store;
    struct archive *archive;
    struct index_cache *cache; /* NULL if the pool cannot be written; then it can only fetch */
    struct wire_client *rpc;
    const struct progress *progress;
    char *cold_class;
    bool fenced;
    bool found_damage;          /* the bucket has lost something, so it may have lost more */
    uint64_t given_up;          /* the last of the unreadable generations after the head, or 0 */
    uint64_t held_view;         /* the head has the bytes that the pool stamped up to this view */
    struct stopwatch stopwatch; /* all zero until head_check() has succeeded */
    uint64_t stopwatch_head;    /* the id of the commit that it went on from */

    struct mutex lock; /* held to change the rest, and by other threads to read it */
    size_t references;
    struct lineage lineage;
    struct catalog *unchecked; /* what publisher_fetch() reads while there is no head */
    struct catalog *head;      /* NULL until head_check() succeeds */
};

/* Takes `config`. Sends nothing. `rpc` must outlive the publisher. */
int publisher_open(struct config *config, struct wire_client *rpc, struct publisher **publisher,
                   struct error *error);
/* From any thread: another reference, for publisher_fetch() and another publisher_close(). */
struct publisher *publisher_share(struct publisher *publisher);
/* Closes the first reference, and frees tier.db for the next publisher at once. */
void publisher_retire(struct publisher *publisher);
void publisher_close(struct publisher *publisher);
DEFINE_AUTO(publisher_close)

/* Has the store set room aside for a prune, if it has any to spare (invariant 14). */
void publisher_keep_reserve(struct publisher *publisher);
/* Notes that the head holds this view of the pool. */
void publisher_set_view(struct publisher *publisher, uint64_t view);
NEVER_NULL char *publisher_state(struct publisher *publisher);
/* Stores that in the pool. */
int publisher_store_state(struct publisher *publisher, struct error *error);
/* Changes the lineage and, if that makes a difference, stores it. */
int publisher_save(struct publisher *publisher, struct lineage lineage, struct error *error);
/* The same for lineage.repair_due, so that no restart forgets a repair that is due. */
int publisher_set_repair_due(struct publisher *publisher, bool repair_due, struct error *error);
/* For head.c. Takes `head`, which may be NULL. */
void publisher_set_head(struct publisher *publisher, struct catalog *head, struct lineage lineage);

/* After head_check(): takes a new reading; and also stores it, so that it outlasts a reboot.
 */
struct stopwatch publisher_read_stopwatch(struct publisher *publisher);
void publisher_keep_stopwatch(struct publisher *publisher);
/* For head.c: makes the stopwatch go on from the head that it has just set. */
int publisher_follow_stopwatch(struct publisher *publisher, struct error *error);

/* Replaces a generation's object in the store, with the same contents. */
int publisher_restore_commit(struct publisher *publisher, const struct commit *commit,
                             struct error *error);

/* From any thread: appends a file's bytes from the head, which must hold `view` or a later one. */
int publisher_fetch(struct publisher *publisher, uint64_t view, const struct catalog_piece *range,
                    struct buffer *data, struct error *error);

#endif
