/* The inside of the ledger, for ledger.c and unpublished.c. */
#ifndef TIERFS_TIERD_INDEX_CACHE_PRIVATE_H
#define TIERFS_TIERD_INDEX_CACHE_PRIVATE_H

#include "backend/base/thread.h"
#include "tierd/database.h"
#include "tierd/index_cache.h"

struct ledger {
    struct mutex lock;
    struct sql *sql; /* always inside a transaction */
    char *path;
    int directory; /* locked */
};

/* With the lock held. */
int ledger_commit(struct ledger *ledger, struct error *error);
int ledger_set_hash(struct ledger *ledger, const struct blob *blob, struct error *error);

#endif
