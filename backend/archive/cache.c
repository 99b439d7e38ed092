#include "backend/archive/cache.h"

#include <sys/queue.h>

#include "backend/base/clock.h"
#include "backend/base/map.h"
#include "backend/base/thread.h"

struct cache_item {
    struct cache *cache;
    uint64_t key;
    struct buffer contents;
    size_t holders;
    bool loading;
    struct error *failure;
    int64_t failed_ns;
    TAILQ_ENTRY(cache_item) link;
};

struct cache {
    struct mutex lock;
    pthread_cond_t loaded;
    struct map items;
    TAILQ_HEAD(, cache_item) idle; /* those that nobody holds, oldest first */
    size_t bytes;
    size_t limit_bytes;
};

struct cache *cache_new(size_t limit_bytes)
{
    struct cache *cache = NEW(struct cache);
    mutex_init(&cache->lock, RANK_ARCHIVE_CACHE);
    condition_init(&cache->loaded);
    TAILQ_INIT(&cache->idle);
    cache->limit_bytes = limit_bytes;
    return cache;
}

static void item_free(struct cache_item *item)
{
    buffer_free(&item->contents);
    free(item->failure);
    free(item);
}

static size_t item_bytes(const struct cache_item *item)
{
    return sizeof *item + item->contents.capacity + (item->failure ? sizeof *item->failure : 0);
}

static void evict(struct cache *cache, struct cache_item *item)
{
    TAILQ_REMOVE(&cache->idle, item, link);
    map_remove(&cache->items, item->key);
    cache->bytes -= item_bytes(item);
    item_free(item);
}

static void trim(struct cache *cache)
{
    struct cache_item *next = TAILQ_FIRST(&cache->idle);
    while (next && cache->bytes > cache->limit_bytes) {
        struct cache_item *item = next;
        next = TAILQ_NEXT(item, link);
        evict(cache, item);
    }
}

void cache_free(struct cache *cache)
{
    cache->limit_bytes = 0;
    trim(cache);
    REQUIRE(cache->items.count == 0);
    map_free(&cache->items);
    condition_destroy(&cache->loaded);
    mutex_destroy(&cache->lock);
    free(cache);
}

/* Returns the item held: loaded or failed, or else new and for the caller to load. */
static struct cache_item *hold(struct cache *cache, uint64_t key)
{
    LOCKED(&cache->lock);
    struct cache_item *item = map_get(&cache->items, key);
    if (item && item->holders == 0 && item->failure &&
        clock_monotonic_ns() - item->failed_ns > SECOND_NS)
        evict(cache, TAKE(item));
    if (!item) {
        item = NEW(struct cache_item);
        *item = (struct cache_item){.cache = cache, .key = key, .holders = 1, .loading = true};
        map_put(&cache->items, key, item);
        return item;
    }
    if (item->holders++ == 0)
        TAILQ_REMOVE(&cache->idle, item, link);
    while (item->loading)
        condition_wait(&cache->loaded, &cache->lock);
    return item;
}

static void fill(struct cache_item *item, cache_loader *load, void *context)
{
    struct cache *cache = item->cache;
    struct error failure = {0};

    failure.code = load(context, &item->contents, &failure);
    LOCKED(&cache->lock);
    if (failure.code < 0) {
        item->failure = memory_copy(&failure, sizeof failure);
        item->failed_ns = clock_monotonic_ns();
        buffer_free(&item->contents);
    }
    cache->bytes += item_bytes(item);
    trim(cache);
    item->loading = false;
    condition_broadcast(&cache->loaded);
}

int cache_get(struct cache *cache, uint64_t key, cache_loader *load, void *context,
              struct cache_item **item, struct error *error)
{
    AUTO(cache_release) struct cache_item *held = hold(cache, key);
    if (held->loading)
        fill(held, load, context);
    if (held->failure)
        return error_set(error, held->failure->code, "%s", held->failure->message);
    *item = TAKE(held);
    return 0;
}

const struct buffer *cache_contents(const struct cache_item *item)
{
    return &item->contents;
}

void cache_release(struct cache_item *item)
{
    struct cache *cache = item->cache;
    LOCKED(&cache->lock);
    if (--item->holders > 0)
        return;

    TAILQ_INSERT_TAIL(&cache->idle, item, link);
    trim(cache);
}
