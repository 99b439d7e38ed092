/* The tables that hold the pool's map: epochs, disks, copysets, stripes and segments. */
#ifndef TIERFS_META_TABLES_PLACEMENT_H
#define TIERFS_META_TABLES_PLACEMENT_H

#include "backend/base/bytes.h"
#include "backend/meta/tables/sql.h"
#include "backend/pool/pool_state.h"

extern const char placement_schema[];
/* From version 1 to 2. Rows that are older have NULL in both. */
#define PLACEMENT_UPGRADE                                                                          \
    "ALTER TABLE epochs ADD COLUMN parent_commit INTEGER;"                                         \
    "ALTER TABLE stripes ADD COLUMN written BLOB;"

/*
 * Gives the pool its epochs and its disks. A salvage must know whether a disk is away, so none can
 * come before this; a table that has lost a page is read from its ditto instead.
 */
int placement_load_disks(struct sql *sql, struct pool *pool);
/* Gives it the rest of its map. pool_loaded() comes next. */
int placement_load(struct sql *sql, struct pool *pool, struct pool_counters *counters);

/*
 * A sink that gathers the map's changes for sql_replay(). It is called under the pool's lock,
 * which a statement that meets a lost page would need.
 */
struct pool_sink placement_sink(struct buffer *changes);

/* Reads a row of `stripes`: 1, or 0 at the end. */
int placement_next_stripe(struct sql_rows *rows, struct stripe_info *info);
void placement_encode_shards(const struct stripe_info *info, struct buffer *shards);

#endif
