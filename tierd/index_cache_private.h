/* The inside of the index cache, for index_cache.c and unpublished.c. */
#ifndef TIERFS_TIERD_INDEX_CACHE_PRIVATE_H
#define TIERFS_TIERD_INDEX_CACHE_PRIVATE_H

#include "backend/base/thread.h"
#include "tierd/database.h"
#include "tierd/index_cache.h"

struct index_cache {
    struct mutex lock;
    struct sql *sql; /* always inside a transaction */
    char *path;
    int directory; /* locked */
};

/* With the lock held. */
int index_cache_commit(struct index_cache *cache, struct error *error);
int index_cache_set_hash(struct index_cache *cache, const struct blob *blob, struct error *error);

#endif
