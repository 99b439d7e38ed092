/* The list of settings, for settings.c. Each is described in man/tierfs-settings.5. */
#ifndef TIERFS_BASE_SETTINGS_TABLE_H
#define TIERFS_BASE_SETTINGS_TABLE_H

#include "backend/base/memory.h"

enum setting_type {
    SETTING_COUNT,    /* from `least` to `most` */
    SETTING_RATE,     /* at least `least` bytes a second */
    SETTING_DURATION, /* at least `least` */
    SETTING_SHARE,
    SETTING_CHOICE, /* one of `choices`; its integer is its place among them */
    SETTING_PATH,   /* absolute, or empty */
    SETTING_TEXT,   /* fs/service/configure.c asks the code that reads it */
};

struct setting {
    const char *name;
    const char *initial;
    int64_t least;
    int64_t most;
    const char *choices; /* joined by ", " */
    enum setting_type type;
    bool can_be_off; /* "off" and "0" are allowed, and read as 0 */
    bool local;      /* it is about this machine or its way to the backup, which does not hold it */
};

/* Ends with a NULL name. */
extern const struct setting settings_table[];

#endif
