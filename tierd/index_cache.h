/*
 * tier.db. It holds hints, which the authenticated catalog confirms before anything rests on them,
 * and the rows of packs that were sent but are in no generation yet. Losing it costs only work.
 *
 * Safe from any thread. A failure is sticky: see index_cache_heal().
 */
#ifndef TIERFS_TIERD_INDEX_CACHE_H
#define TIERFS_TIERD_INDEX_CACHE_H

#include "backend/archive/chunker.h"
#include "backend/archive/marks.h"
#include "backend/archive/rows.h"
#include "backend/base/progress.h"

struct index_cache;

/* -EBUSY if another tierd has the directory. */
int index_cache_open(const char *directory, struct index_cache **cache, struct error *error);
void index_cache_close(struct index_cache *cache);
/*
 * If the file has failed, replaces it with an empty one. After this or index_cache_follow() fails
 * there may be no file, and only this call and index_cache_close() are allowed.
 */
int index_cache_heal(struct index_cache *cache, struct error *error);
int index_cache_flush(struct index_cache *cache, struct error *error);

/* Makes it describe `head`: by moving on from its parent, or else by rebuilding from it. */
int index_cache_follow(struct index_cache *cache, struct catalog *head,
                       const struct progress *progress, struct error *error);

/* The records of generations, for when the bucket spoils one. Recalling returns 1 or 0. */
int index_cache_keep_commit(struct index_cache *cache, const struct commit *commit,
                            struct error *error);
int index_cache_recall_commit(struct index_cache *cache, uint64_t generation, struct commit *commit,
                              struct error *error);
int index_cache_forget_commit(struct index_cache *cache, uint64_t generation, struct error *error);

/* The stopwatch, as last read while the commit `id` was the head. Recalling returns 1 or 0. */
int index_cache_keep_stopwatch(struct index_cache *cache, uint64_t id,
                               const struct stopwatch *reading, struct error *error);
int index_cache_recall_stopwatch(struct index_cache *cache, uint64_t id, struct stopwatch *reading,
                                 struct error *error);

/* Hints. Each lookup gives 0 if there is none. */
int index_cache_find_hash(struct index_cache *cache, const uint8_t *hash, uint64_t *blob,
                          struct error *error);
int index_cache_find_feature(struct index_cache *cache, uint64_t feature, uint64_t *blob,
                             struct error *error);
/* Where the pool was last seen to have the blob's bytes. */
int index_cache_find_home(struct index_cache *cache, uint64_t blob, struct catalog_piece *home,
                          struct error *error);
int index_cache_set_home(struct index_cache *cache, const struct catalog_piece *home,
                         struct error *error);
int index_cache_set_sketch(struct index_cache *cache, uint64_t blob, const struct sketch *sketch,
                           struct error *error);
int index_cache_forget_blob(struct index_cache *cache, const struct blob *blob,
                            struct error *error);
/* Drops the features of the blobs that were forgotten. */
int index_cache_tidy(struct index_cache *cache, struct error *error);

/* A new blob, before it has a place. */
int index_cache_add_blob(struct index_cache *cache, const struct blob *blob, struct error *error);
/* For packer_options.sending, with the index cache as context. Flushes. */
int index_cache_add_pack(void *context, const struct blob_pack *pack, const struct blob *blobs,
                         size_t count, struct error *error);
/* Looks among the unpublished blobs, then in `head`. Returns 1, or 0 if absent or lost. */
int index_cache_find_blob(struct index_cache *cache, struct catalog *head, uint64_t number,
                          struct blob *blob, struct error *error);
/* Walks the unpublished rows, blobs first. The visitor may not use the index cache. */
int index_cache_each_unpublished(struct index_cache *cache, catalog_row_visitor *visit,
                                 void *context, struct error *error);
/*
 * After an interrupted upload: asks the store which packs arrived, and drops the rest with all that
 * depends on them. Raises the commit's next numbers past what is left.
 */
int index_cache_settle(struct index_cache *cache, struct catalog *head, struct commit *commit,
                       struct error *error);
/*
 * Drops the unpublished blobs that rest on those in `lost`, and adds them to it. The store is not
 * asked: one wrong answer would drop what a prune has just moved out of the packs that it deletes.
 */
int index_cache_drop_deltas(struct index_cache *cache, struct marks *lost, struct error *error);
/* Forgets all that is unpublished, and puts the numbers of its packs in the map. */
int index_cache_abandon(struct index_cache *cache, struct map *packs, struct error *error);

/* When `name` was first noted, which is `now_ns` if it was not. */
int index_cache_note(struct index_cache *cache, const char *name, int64_t now_ns, int64_t *first_ns,
                     struct error *error);
/* Returns 1 or 0. */
int index_cache_has_note(struct index_cache *cache, const char *name, struct error *error);
/* Forgets the names with this prefix that were not noted at `kept_ns`. Flushes. */
int index_cache_expire_notes(struct index_cache *cache, const char *prefix, int64_t kept_ns,
                             struct error *error);

#endif
