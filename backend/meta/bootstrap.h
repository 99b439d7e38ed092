/*
 * Making the schema again, when page 1 or another of its pages is lost on every mirror. Nothing
 * else can be read, or salvaged, until then.
 *
 * Page 1 of a database that has only the tables of values.h is laid over the store. Through it the
 * schema's copy (tables/ditto.h) can be read, and SQLite then writes that out as the schema, on new
 * pages. Nothing is lost, but the old schema's other pages and the free list are left unaccounted
 * for, so a salvage has to follow.
 */
#ifndef TIERFS_META_BOOTSTRAP_H
#define TIERFS_META_BOOTSTRAP_H

#include "backend/meta/store/store.h"

/* A named value that is there until that salvage, which may have to wait for a disk. */
#define BOOTSTRAP_MARK "bootstrapped"

/*
 * Under the owner's lock. Returns whether it has changed the store, and then the owner's connection
 * must be opened anew. It changes nothing if the schema can be read, or cannot be made again.
 */
bool bootstrap_if_lost(struct pool *pool, struct store *store);

#endif
