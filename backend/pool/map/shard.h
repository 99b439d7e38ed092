/* Shard files. All of it is called with the pool's lock held. */
#ifndef TIERFS_POOL_MAP_SHARD_H
#define TIERFS_POOL_MAP_SHARD_H

#include "backend/pool/map/map.h"

/* A reference to the disk's shard of that number, made if need be. It must not be being deleted. */
struct shard *shard_get(struct pool_map *map, struct disk *disk, uint64_t file);
/* The last reference starts deleting the file, or leaves it to a sweep if the disk is away. */
void shard_release(struct pool_map *map, struct shard *shard);
/* Forgets the shards whose files are gone. With `wait`, drops the lock until all of them are. */
void shard_reap(struct pool_map *map, bool wait);

/* Counts that much as used on its disk. */
void shard_allocate(struct shard *shard, uint64_t blocks);
bool shard_available(const struct shard *shard);
void shard_set_stale(struct pool_map *map, struct shard *shard, bool stale);
void shard_note_write_error(struct pool_map *map, struct shard *shard);

/* Until it has been read, its disk's label stays before the commit that wrote it. */
void shard_mark_unverified(struct shard *shard);
/* The same for all the disk's shards that were written after `commit`. */
void shards_mark_unverified(struct disk *disk, uint64_t commit);
/* The shard has been read, has been found stale, or is going away. */
void shard_clear_unverified(struct shard *shard);

#endif
