#include "backend/meta/tables/ditto.h"

#include <errno.h>

#include "backend/meta/tables/values.h"

#define SCHEMA_VALUE "schema"

/* NOT INDEXED is ignored on a table without row ids; its own pages go by the name of its key. */
const struct ditto_table ditto_tables[] = {
    {"settings", "SELECT * FROM settings INDEXED BY sqlite_autoindex_settings_1",
     "SELECT * FROM settings INDEXED BY settings_ditto"},
    {"named_values", "SELECT * FROM named_values INDEXED BY sqlite_autoindex_named_values_1",
     "SELECT * FROM named_values INDEXED BY named_values_ditto"},
    {"epochs", "SELECT * FROM epochs NOT INDEXED", "SELECT * FROM epochs INDEXED BY epochs_ditto"},
    {"disks", "SELECT * FROM disks NOT INDEXED", "SELECT * FROM disks INDEXED BY disks_ditto"},
    {0},
};

int ditto_exists(struct sql *sql, bool *exists)
{
    int64_t count;
    TRY(sql_integer(sql, &count, "SELECT count(*) FROM sqlite_schema WHERE name = 'disks_ditto'"));
    *exists = count > 0;
    return 0;
}

int ditto_create(struct sql *sql)
{
    TRY(sql_script(sql,
                   "CREATE INDEX settings_ditto ON settings(name, value);"
                   "CREATE INDEX named_values_ditto ON named_values(name, value);"
                   "CREATE INDEX epochs_ditto ON epochs(number, token, parent_commit);"
                   "CREATE INDEX disks_ditto ON disks(id, serial, path, role, medium, limit_bytes,"
                   " location, missing_since_ns, added_ns, capacity_bytes, read_errors,"
                   " write_errors, checksum_errors)"));
    return ditto_update_schema(sql);
}

void ditto_read_all(struct sql *sql)
{
    /* A page that cannot be read is left to a salvage. */
    for (const struct ditto_table *table = ditto_tables; table->name; table++) {
        (void)sql_run(sql, table->original_query);
        (void)sql_run(sql, table->ditto_query);
    }
}

int ditto_update_schema(struct sql *sql)
{
    bool exists;
    TRY(ditto_exists(sql, &exists));
    if (!exists)
        return 0;
    return sql_script(
        sql, "REPLACE INTO named_values SELECT '" SCHEMA_VALUE "', CAST(json_object("
             " 'application_id', (SELECT * FROM pragma_application_id),"
             " 'user_version', (SELECT * FROM pragma_user_version),"
             " 'rows', json_group_array(json_array(type, name, tbl_name, rootpage, sql))) AS BLOB)"
             " FROM sqlite_schema");
}

int ditto_read_schema(struct sql *sql, struct buffer *schema)
{
    return values_get(sql, SCHEMA_VALUE, schema);
}

static int write_pragma(struct sql *sql, const struct buffer *schema, const char *name)
{
    int64_t value;
    TRY(sql_integer(sql, &value, "SELECT CAST(? AS TEXT) ->> ?",
                    SQL_BLOB(schema->data, schema->length), SQL_TEXT(name)));
    return sql_set_pragma(sql, name, value);
}

int ditto_write_schema(struct sql *sql, const struct buffer *schema)
{
    TRY(write_pragma(sql, schema, "application_id"));
    TRY(write_pragma(sql, schema, "user_version"));
    TRY(sql_set_pragma(sql, "writable_schema", true));
    TRY(sql_run(sql,
                "INSERT INTO sqlite_schema SELECT value ->> 0, value ->> 1, value ->> 2,"
                " value ->> 3, value ->> 4 FROM json_each(CAST(? AS TEXT), '$.rows')"
                " WHERE value ->> 1 NOT IN (SELECT name FROM sqlite_schema)",
                SQL_BLOB(schema->data, schema->length)));
    return 0;
}
