/* A bounded cache that drops what was used longest ago. Safe from any thread. */
#ifndef TIERFS_ARCHIVE_CACHE_H
#define TIERFS_ARCHIVE_CACHE_H

#include "backend/base/bytes.h"

struct cache;
struct cache_item;

/* Items that are held do not give way, and so may take it past `limit_bytes`. */
struct cache *cache_new(size_t limit_bytes);
void cache_free(struct cache *cache);

/*
 * Holds the item for `key`, and calls `load` to fill it if it is absent. Threads that want one key
 * at once share one load and its result. A failure is kept for a second, so that a damaged
 * frame is not fetched again for each of its blobs.
 */
typedef int cache_loader(void *context, struct buffer *contents, struct error *error);
int cache_get(struct cache *cache, uint64_t key, cache_loader *load, void *context,
              struct cache_item **item, struct error *error);
const struct buffer *cache_contents(const struct cache_item *item);
void cache_release(struct cache_item *item);
DEFINE_AUTO(cache_release)

#endif
