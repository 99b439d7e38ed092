/*
 * tier.db. It holds hints, which the authenticated catalog confirms before anything rests on them,
 * and the rows of packs that were sent but are in no generation yet. Losing it costs only work.
 *
 * Safe from any thread. A failure is sticky: see ledger_heal().
 */
#ifndef TIERFS_TIERD_INDEX_CACHE_H
#define TIERFS_TIERD_INDEX_CACHE_H

#include "backend/archive/chunker.h"
#include "backend/archive/marks.h"
#include "backend/archive/rows.h"
#include "backend/base/progress.h"

struct ledger;

/* -EBUSY if another tierd has the directory. */
int ledger_open(const char *directory, struct ledger **ledger, struct error *error);
void ledger_close(struct ledger *ledger);
/*
 * If the file has failed, replaces it with an empty one. After this or ledger_follow() fails there
 * may be no file, and only this call and ledger_close() are allowed.
 */
int ledger_heal(struct ledger *ledger, struct error *error);
int ledger_flush(struct ledger *ledger, struct error *error);

/* Makes it describe `head`: by moving on from its parent, or else by rebuilding from it. */
int ledger_follow(struct ledger *ledger, struct catalog *head, const struct progress *progress,
                  struct error *error);

/* The records of generations, for when the bucket spoils one. Recalling returns 1 or 0. */
int ledger_keep_commit(struct ledger *ledger, const struct commit *commit, struct error *error);
int ledger_recall_commit(struct ledger *ledger, uint64_t generation, struct commit *commit,
                         struct error *error);
int ledger_forget_commit(struct ledger *ledger, uint64_t generation, struct error *error);

/* The stopwatch, as last read while the commit `id` was the head. Recalling returns 1 or 0. */
int ledger_keep_stopwatch(struct ledger *ledger, uint64_t id, const struct stopwatch *reading,
                          struct error *error);
int ledger_recall_stopwatch(struct ledger *ledger, uint64_t id, struct stopwatch *reading,
                            struct error *error);

/* Hints. Each lookup gives 0 if there is none. */
int ledger_find_hash(struct ledger *ledger, const uint8_t *hash, uint64_t *blob,
                     struct error *error);
int ledger_find_feature(struct ledger *ledger, uint64_t feature, uint64_t *blob,
                        struct error *error);
/* Where the pool was last seen to have the blob's bytes. */
int ledger_find_home(struct ledger *ledger, uint64_t blob, struct catalog_piece *home,
                     struct error *error);
int ledger_set_home(struct ledger *ledger, const struct catalog_piece *home, struct error *error);
int ledger_set_sketch(struct ledger *ledger, uint64_t blob, const struct sketch *sketch,
                      struct error *error);
int ledger_forget_blob(struct ledger *ledger, const struct blob *blob, struct error *error);
/* Drops the features of the blobs that were forgotten. */
int ledger_tidy(struct ledger *ledger, struct error *error);

/* A new blob, before it has a place. */
int ledger_add_blob(struct ledger *ledger, const struct blob *blob, struct error *error);
/* For packer_options.sending, with the ledger as context. Flushes. */
int ledger_add_pack(void *context, const struct blob_pack *pack, const struct blob *blobs,
                    size_t count, struct error *error);
/* Looks among the unpublished blobs, then in `head`. Returns 1, or 0 if absent or lost. */
int ledger_find_blob(struct ledger *ledger, struct catalog *head, uint64_t number,
                     struct blob *blob, struct error *error);
/* Walks the unpublished rows, blobs first. The visitor may not use the ledger. */
int ledger_each_unpublished(struct ledger *ledger, catalog_row_visitor *visit, void *context,
                            struct error *error);
/*
 * After an interrupted upload: asks the store which packs arrived, and drops the rest with all that
 * depends on them. Raises the commit's next numbers past what is left.
 */
int ledger_settle(struct ledger *ledger, struct catalog *head, struct commit *commit,
                  struct error *error);
/*
 * Drops the unpublished blobs that rest on those in `lost`, and adds them to it. The store is not
 * asked: one wrong answer would drop what a prune has just moved out of the packs that it deletes.
 */
int ledger_drop_deltas(struct ledger *ledger, struct marks *lost, struct error *error);
/* Forgets all that is unpublished, and puts the numbers of its packs in the map. */
int ledger_abandon(struct ledger *ledger, struct map *packs, struct error *error);

/* When `name` was first noted, which is `now_ns` if it was not. */
int ledger_note(struct ledger *ledger, const char *name, int64_t now_ns, int64_t *first_ns,
                struct error *error);
/* Returns 1 or 0. */
int ledger_has_note(struct ledger *ledger, const char *name, struct error *error);
/* Forgets the names with this prefix that were not noted at `kept_ns`. Flushes. */
int ledger_expire_notes(struct ledger *ledger, const char *prefix, int64_t kept_ns,
                        struct error *error);

#endif
