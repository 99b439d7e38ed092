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
struct site {
    struct config *config; /* its settings are kept up to date */
    struct object_store *store;
    struct archive *archive;
    struct ledger *ledger; /* NULL if the pool cannot be written; then it can only fetch */
    struct wire_client *link;
    const struct progress *progress;
    char *cold_class;
    bool fenced;
    bool wants_repair;          /* the bucket has lost something, so it may have lost more */
    uint64_t given_up;          /* the last of the unreadable generations after the head, or 0 */
    uint64_t held_view;         /* the head has the bytes that the pool stamped up to this view */
    struct stopwatch stopwatch; /* all zero until site_check() has succeeded */
    uint64_t stopwatch_head;    /* the id of the commit that it went on from */

    struct mutex lock; /* held to change the rest, and by other threads to read it */
    size_t references;
    struct lineage lineage;
    struct catalog *unchecked; /* what site_fetch() reads while there is no head */
    struct catalog *head;      /* NULL until site_check() succeeds */
};

/* Takes `config`. Sends nothing. `link` must outlive the site. */
int site_open(struct config *config, struct wire_client *link, struct site **site,
              struct error *error);
/* From any thread: another reference, for site_fetch() and another site_close(). */
struct site *site_share(struct site *site);
/* Closes the first reference, and frees tier.db for the next site at once. */
void site_retire(struct site *site);
void site_close(struct site *site);
DEFINE_AUTO(site_close)

/*
 * Confirms with the store that this pool may write there (invariant 10), and loads the head.
 * `thorough` checks the key object too, as the first call always does.
 */
int site_check(struct site *site, bool thorough, struct error *error);

/* The same in the middle of work, which is void, with -EAGAIN, if the head has changed. */
int site_recheck(struct site *site, struct error *error);

/* After site_check(): starts the next commit, with what an interrupted upload left. */
int site_begin(struct site *site, struct commit *commit, struct changes **changes,
               struct error *error);
struct packer *site_packer(struct site *site, const struct commit *commit);

/*
 * Publishes the changes and every pack sent since the head, as the new head. Returns 1, or 0 if
 * nothing differed. The caller then stores site_state() in the pool.
 */
int site_publish(struct site *site, struct commit *commit, struct changes *changes,
                 struct error *error);
/* Has the store set room aside for a prune, if it has any to spare (invariant 14). */
void site_keep_reserve(struct site *site);
/* Notes that the head holds this view of the pool. */
void site_set_view(struct site *site, uint64_t view);
NEVER_NULL char *site_state(struct site *site);
/* Stores that in the pool. */
int site_store_state(struct site *site, struct error *error);
/* Changes the lineage and, if that makes a difference, stores it. */
int site_save(struct site *site, struct lineage lineage, struct error *error);
/* The same for lineage.unmended, so that no restart forgets a mend that is due. */
int site_set_unmended(struct site *site, bool unmended, struct error *error);
/* For head.c. Takes `head`, which may be NULL. */
void site_set_head(struct site *site, struct catalog *head, struct lineage lineage);

/* After site_check(): takes a new reading; and also stores it, so that it outlasts a reboot. */
struct stopwatch site_read_stopwatch(struct site *site);
void site_keep_stopwatch(struct site *site);

/* Replaces a generation's object in the store, with the same contents. */
int site_restore_commit(struct site *site, const struct commit *commit, struct error *error);

/* From any thread: appends a file's bytes from the head, which must hold `view` or a later one. */
int site_fetch(struct site *site, uint64_t view, const struct catalog_piece *range,
               struct buffer *data, struct error *error);

#endif
