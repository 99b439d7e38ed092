#include "backend/meta/tables/schema.h"

#include <errno.h>

#include "backend/meta/tables/change_table.h"
#include "backend/meta/tables/damage_table.h"
#include "backend/meta/tables/disk_facts.h"
#include "backend/meta/tables/ditto.h"
#include "backend/meta/tables/entry_table.h"
#include "backend/meta/tables/extent_table.h"
#include "backend/meta/tables/fleet_table.h"
#include "backend/meta/tables/heat_table.h"
#include "backend/meta/tables/inode_table.h"
#include "backend/meta/tables/placement.h"
#include "backend/meta/tables/values.h"
#include "backend/meta/tables/volume_table.h"
#include "backend/meta/tables/xattr_table.h"

#define APPLICATION_ID 0x54465331 /* "TFS1" */

/*
 * The tables of version 1. A change since is a step of `migrations`. The values stay first: ditto.h
 * relies on their root pages.
 */
static const char *const first_version[] = {
    value_schema,  heat_schema,   placement_schema,  volume_schema,
    inode_schema,  entry_schema,  extent_schema,     xattr_schema,
    change_schema, damage_schema, disk_facts_schema, fleet_store_schema,
};

static const char *const migrations[] = {PLACEMENT_UPGRADE, NULL};

int schema_create(struct sql *sql)
{
    for (size_t i = 0; i < COUNT_OF(first_version); i++)
        TRY(sql_script(sql, first_version[i]));
    TRY(sql_set_pragma(sql, "application_id", APPLICATION_ID));
    TRY(sql_set_pragma(sql, "user_version", 1));
    TRY(schema_upgrade(sql, NULL));
    return ditto_create(sql);
}

int schema_migrate(struct sql *sql, const char *const *steps, struct error *error)
{
    int64_t newest = 1;
    while (steps[newest - 1])
        newest++;
    int64_t application = 0;
    int64_t version = 0;
    if (sql_integer(sql, &application, "PRAGMA application_id") < 0 ||
        sql_integer(sql, &version, "PRAGMA user_version") < 0 || application != APPLICATION_ID ||
        version < 1)
        return error_set(error, -EBADMSG, "the metadata is damaged on every mirror");
    if (version > newest)
        return error_set(error, -EPROTONOSUPPORT,
                         "the pool's metadata is in format %lld, newer than the %lld that this "
                         "program reads: upgrade tierfs",
                         (long long)version, (long long)newest);
    for (int64_t from = version; from < newest; from++)
        if (sql_script(sql, steps[from - 1]) < 0 ||
            sql_set_pragma(sql, "user_version", from + 1) < 0 || ditto_update_schema(sql) < 0)
            return error_set(error, -EIO, "upgrading the metadata from format %lld failed",
                             (long long)from);
    return version < newest ? SCHEMA_UPGRADED : SCHEMA_CURRENT;
}

int schema_upgrade(struct sql *sql, struct error *error)
{
    return schema_migrate(sql, migrations, error);
}
