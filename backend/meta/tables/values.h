/* The tables of settings and of small named values. */
#ifndef TIERFS_META_TABLES_VALUES_H
#define TIERFS_META_TABLES_VALUES_H

#include "backend/base/bytes.h"
#include "backend/base/settings.h"
#include "backend/meta/tables/sql.h"

extern const char value_schema[];

/* Under the lock. values_get() appends, or gives -ENOENT. NULL `data` deletes. */
int values_get(struct sql *sql, const char *name, struct buffer *value);
int values_put(struct sql *sql, const char *name, const void *data, size_t length);

/* Stores the settings that differ from their defaults. */
int values_save_settings(struct sql *sql, struct settings *settings);
int values_load_settings(struct sql *sql, struct settings *settings);
int values_save_setting(struct sql *sql, const char *name, const char *value);
/* Visits those that are stored. Under the lock, or on a snapshot. */
typedef void values_setting_visitor(void *context, const char *name, const char *value);
int values_each_setting(struct sql *sql, values_setting_visitor *visit, void *context);

#endif
