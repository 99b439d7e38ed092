/* The tables of settings and of small named values. */
#ifndef TIERFS_META_VALUES_H
#define TIERFS_META_VALUES_H

#include "backend/meta/meta.h"

extern const char value_schema[];

/* Stores those that differ from their defaults. */
int values_save_settings(struct sql *sql, struct settings *settings);
int values_load_settings(struct sql *sql, struct settings *settings);
int values_save_setting(struct sql *sql, const char *name, const char *value);

#endif
