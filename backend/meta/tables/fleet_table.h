/* The pool's redundancy groups and running transitions. Each disk is a cohort of its own. */
#ifndef TIERFS_META_TABLES_FLEET_TABLE_H
#define TIERFS_META_TABLES_FLEET_TABLE_H

#include "backend/meta/tables/sql.h"
#include "backend/model/live/fleet.h"

extern const char fleet_store_schema[];

/* Into an empty fleet. The cohorts get no curves, ages or sizes. */
int fleet_store_load(struct sql *sql, struct fleet *fleet);
int fleet_store_save(struct sql *sql, const struct fleet *fleet);
/* Whether saving the two would store the same. */
bool fleet_store_same(const struct fleet *fleet, const struct fleet *other);

#endif
