/* The map of segments, stripes and shards. All of it is called with the pool's lock held. */
#ifndef TIERFS_POOL_MAP_MAP_H
#define TIERFS_POOL_MAP_MAP_H

#include "backend/pool/internal.h"

/* For a segment, a stripe or a shard file. */
uint64_t layout_new_id(struct pool *pool);

/* A reference to the disk's shard of that number, which is made if need be. It is not dying. */
struct shard *shard_get(struct pool *pool, struct disk *disk, uint64_t file);
void shard_release(struct pool *pool, struct shard *shard);
void shard_allocate(struct shard *shard, uint64_t blocks);
bool shard_available(const struct shard *shard);
void shard_set_stale(struct pool *pool, struct shard *shard, bool stale);
void shard_note_write_error(struct pool *pool, struct shard *shard);
/* Forgets the shards whose files are gone. With `wait`, leaves the lock until all of them are. */
void shard_reap(struct pool *pool, bool wait);

/* With one reference and no shards yet. */
struct stripe *stripe_new(uint64_t id, enum stripe_layout layout, uint32_t k, uint32_t n);
struct stripe *stripe_retain(struct stripe *stripe);
void stripe_release(struct pool *pool, struct stripe *stripe);
uint64_t stripe_codewords(const struct stripe *stripe);
bool stripe_settled(const struct stripe *stripe);
void stripe_describe(const struct stripe *stripe, struct stripe_info *info);
/* Takes the caller's reference. One with the same id is retired, and hands on its segments. */
void stripe_install(struct pool *pool, struct stripe *stripe);
void stripe_list_release(struct pool *pool, struct stripe_list *list);

/* In no stripe yet. */
struct segment *segment_new(struct pool *pool, uint64_t id, enum pool_stream stream);
/* Moves it to a slot of an installed stripe. A stripe that is left empty is retired. */
void segment_place(struct pool *pool, struct segment *segment, struct stripe *stripe,
                   uint32_t slot);
void segment_resize(struct pool *pool, struct segment *segment, uint64_t length,
                    uint64_t live_bytes);
bool segment_held(const struct pool *pool, const struct segment *segment);
void segment_delete(struct pool *pool, struct segment *segment);
void segment_describe(const struct segment *segment, struct segment_info *info);

/* Frees the whole map and deletes no file. */
void layout_free(struct pool *pool);

#endif
