/*
 * Works out the rows of the pool's map that a salvage lost before they were loaded.
 *
 * Nothing here can give wrong bytes: a file that is numbered as a segment holds that segment, is
 * never rewritten, and has its number in the checksum of every block. A stripe in the flow layout
 * starts with its segment's number. What is found in neither way becomes lost bytes.
 */
#ifndef TIERFS_META_REMAP_H
#define TIERFS_META_REMAP_H

#include "backend/meta/tables/sql.h"
#include "backend/pool/pool.h"

/* Waits. On the new database, after reconcile_run(). The pool's disks must be loaded. */
int remap_run(struct sql *sql, struct pool *pool);

/* Stands in for lost settings with ones under which nothing is pruned or coded anew. */
int remap_settings(struct sql *sql);

#endif
