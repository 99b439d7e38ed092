#include "backend/meta/tables/values.h"

#include <errno.h>

#include "backend/base/log.h"

const char value_schema[] =
    "CREATE TABLE settings(name TEXT PRIMARY KEY, value TEXT) WITHOUT ROWID;"
    "CREATE TABLE named_values(name TEXT PRIMARY KEY, value BLOB) WITHOUT ROWID;";

int values_save_setting(struct sql *sql, const char *name, const char *value)
{
    TRY(sql_run(sql, "REPLACE INTO settings VALUES(?, ?)", SQL_TEXT(name), SQL_TEXT(value)));
    return 0;
}

int values_save_settings(struct sql *sql, struct settings *settings)
{
    AUTO(settings_free) struct settings *defaults = settings_new();
    const char *name;
    for (size_t i = 0; (name = settings_name(i)); i++) {
        AUTO(free) char *value = settings_text(settings, name);
        if (!settings_is(defaults, name, value))
            TRY(values_save_setting(sql, name, value));
    }
    return 0;
}

int values_each_setting(struct sql *sql, values_setting_visitor *visit, void *context)
{
    AUTO(sql_done) struct sql_rows *rows = sql_query(sql, "SELECT name, value FROM settings");
    int result;
    while ((result = sql_next(rows)) > 0)
        visit(context, sql_text(rows, 0), sql_text(rows, 1));
    return result;
}

static void load_setting(void *settings, const char *name, const char *value)
{
    struct error error;
    /* A later release may have stored it. It stays there for that release. */
    if (settings_set(settings, name, value, &error) < 0)
        log_warning("ignoring a stored setting: %s", error.message);
}

int values_load_settings(struct sql *sql, struct settings *settings)
{
    return values_each_setting(sql, load_setting, settings);
}

int values_get(struct sql *sql, const char *name, struct buffer *value)
{
    AUTO(sql_done)
    struct sql_rows *rows =
        sql_query(sql, "SELECT value FROM named_values WHERE name = ?", SQL_TEXT(name));
    int result = sql_next(rows);
    if (result <= 0)
        return result ?: -ENOENT;
    size_t length;
    const void *bytes = sql_blob(rows, 0, &length);
    buffer_put(value, bytes, length);
    return 0;
}

int values_put(struct sql *sql, const char *name, const void *data, size_t length)
{
    if (data)
        TRY(sql_run(sql, "REPLACE INTO named_values VALUES(?, ?)", SQL_TEXT(name),
                    SQL_BLOB(data, length)));
    else
        TRY(sql_run(sql, "DELETE FROM named_values WHERE name = ?", SQL_TEXT(name)));
    return 0;
}
