/* The tables of meta.db as a whole, and their version. */
#ifndef TIERFS_META_TABLES_SCHEMA_H
#define TIERFS_META_TABLES_SCHEMA_H

#include "backend/meta/tables/sql.h"

int schema_create(struct sql *sql);

enum schema_outcome {
    SCHEMA_CURRENT,
    SCHEMA_UPGRADED,
};

/*
 * Brings an older database up to date within the running transaction, so that a crash leaves it
 * old or new. Returns an enum schema_outcome. A newer one is refused with -EPROTONOSUPPORT.
 */
int schema_upgrade(struct sql *sql, struct error *error);

/* The same for any list of migrations: steps[i] leads from version i + 1 to i + 2. NULL ends it. */
int schema_migrate(struct sql *sql, const char *const *steps, struct error *error);

#endif
