/*
 * What a kind of store provides to object.c, which checks the keys, adds the URL to messages and
 * builds the rest on these calls. Contracts and codes are those of object.h.
 */
#ifndef TIERFS_OBJECT_DRIVER_H
#define TIERFS_OBJECT_DRIVER_H

#include "backend/object/traffic.h"

/* The object that marks a prepared store, and on which conditional writes are probed. */
#define DRIVER_MARK_KEY "tierfs-store"
#define DRIVER_MARK_TEXT "This is a tierfs backup. Read it with: tierfs generations URL\n"

struct driver_write {
    const char *key;
    const void *data;
    size_t length;
    const char *storage_class;
    bool if_absent; /* may be ignored, or refused with -EOPNOTSUPP; otherwise -EEXIST */
};

struct driver {
    int (*check)(const char *location, struct error *error);
    int (*open)(const char *location, const struct object_options *options, struct traffic *traffic,
                void **self, struct error *error);
    void (*close)(void *self);
    int (*put)(void *self, const struct driver_write *write, struct error *error);
    int (*get)(void *self, const char *key, size_t limit, struct buffer *contents,
               struct error *error);
    int (*read)(void *self, const char *key, uint64_t offset, void *data, size_t length,
                struct error *error);
    int (*head)(void *self, const char *key, struct object_info *info, struct error *error);
    int (*list)(void *self, const char *prefix, const char *after, object_visitor *visit,
                void *context, struct error *error);
    int (*remove)(void *self, const char *const *keys, size_t count, struct error *error);

    /* These may be NULL. */
    int (*prepare)(void *self, struct error *error);
    int (*reserve)(void *self, uint64_t bytes, struct error *error); /* else it is an object */
    int (*thaw)(void *self, const char *key, unsigned days, struct error *error);
    const char *(*endpoint)(void *self);
    const char *(*region)(void *self);
};

extern const struct driver directory_driver;
extern const struct driver watchdog_driver; /* the same, but it never waits without end */
extern const struct driver s3_driver;

#endif
