/* The settings of a pool: their names, types and defaults, and one set of values. */
#ifndef TIERFS_BASE_SETTINGS_H
#define TIERFS_BASE_SETTINGS_H

#include "backend/base/memory.h"

/* One set of values. Safe from any thread. A getter stops the process on an unknown name. */
struct settings;

/* Starts with every default. */
struct settings *settings_new(void);
struct settings *settings_copy(struct settings *settings);
void settings_free(struct settings *settings);
DEFINE_AUTO(settings_free)

/* The names in the order of the manual; NULL past the last. */
const char *settings_name(size_t index);
/* -ENOENT, with the nearest name, for an unknown setting. */
int settings_known(const char *name, struct error *error);
/* The same, and -EINVAL for a bad value. Values are single lines of UTF-8. */
int settings_check(const char *name, const char *value, struct error *error);
int settings_set(struct settings *settings, const char *name, const char *value,
                 struct error *error);

/* Whether it is known, and is one that a backup holds and a restore brings back. */
bool settings_is_portable(const char *name);

/* The value as it was typed. The caller frees it. */
char *settings_text(struct settings *settings, const char *name);
bool settings_is(struct settings *settings, const char *name, const char *value);
/* A count, a rate in bytes a second, a duration in nanoseconds, or a choice's place. */
int64_t settings_integer(struct settings *settings, const char *name);
/* A share from 0 to 1. */
double settings_real(struct settings *settings, const char *name);

#endif
