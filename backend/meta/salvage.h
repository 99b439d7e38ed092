/*
 * Going on after a page of meta.db is lost on every mirror (invariant 15).
 *
 * SQLite cannot work around a hole in a B-tree: sooner or later a change needs that page. So the
 * rows that can be read are copied into a new database in memory, reconcile.h makes them agree with
 * each other again, and the new pages take the place of the old in the next commit.
 *
 * A scan gets past a lost page by being given a stand-in for it, and notes the gap. Rows in a gap
 * come back from a ditto or an index, from the pool's memory, or from the shard files (remap.h);
 * the rest are recorded as damage. The running transaction is then made again on the copy (sql.h),
 * so no operation is left half done.
 *
 * A disk that is away may have the page, and the new database would outrank its mirror. So until it
 * is back or has been failed, a salvage is made only if the tables and their dittos leave no gap.
 *
 * With no page lost, the same copy is how the database sheds its free pages.
 */
#ifndef TIERFS_META_SALVAGE_H
#define TIERFS_META_SALVAGE_H

#include "backend/meta/store/store.h"

struct salvage_options {
    bool loaded;     /* the owner stores lost rows of the map again; otherwise see remap.h */
    bool may_shrink; /* only while no commit is being made */
    bool only_whole; /* fail rather than go on without a row */
};

/*
 * Under the owner's lock; reads the whole database. On 0 the store holds the new one, and the
 * owner's connection must be opened anew. Otherwise nothing has changed.
 */
int salvage_run(struct pool *pool, struct store *store, struct salvage_options options,
                struct error *error);

#endif
