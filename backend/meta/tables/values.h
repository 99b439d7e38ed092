/* The tables of settings and of small named values. */
#ifndef TIERFS_META_TABLES_VALUES_H
#define TIERFS_META_TABLES_VALUES_H

#include "backend/meta/meta.h"

extern const char value_schema[];

/* Stores those that differ from their defaults. */
int values_save_settings(struct sql *sql, struct settings *settings);
int values_load_settings(struct sql *sql, struct settings *settings);
int values_save_setting(struct sql *sql, const char *name, const char *value);
/* Visits those that are stored. Under the lock, or on a snapshot. */
typedef void values_setting_visitor(void *context, const char *name, const char *value);
int values_each_setting(struct sql *sql, values_setting_visitor *visit, void *context);

#endif
