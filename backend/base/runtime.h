/*
 * Private directories by which running processes are found: for sockets and the like, never on a
 * pool's disks. They are in /run/tierfs for root and in /tmp/tierfs-UID for other users, or failing
 * that in /run/user/UID/tierfs. Each is locked by its process, so one left by a crash is ignored,
 * and cleaners of /tmp leave a live one alone.
 */
#ifndef TIERFS_BASE_RUNTIME_H
#define TIERFS_BASE_RUNTIME_H

#include <sys/types.h>

#include "backend/base/memory.h"

struct runtime {
    char *path;
    int fd; /* the directory, and its lock */
};

/* Makes and locks a new directory. Any number may have the same `name`. */
int runtime_create(const char *name, struct runtime *runtime, struct error *error);
/* Removes the directory and its files. The lock lasts until `fd` is closed. */
void runtime_remove(struct runtime *runtime);

enum runtime_visit {
    RUNTIME_NEXT,
    RUNTIME_FOUND,
};

/*
 * Calls `visit` for each live directory of that name that belongs to `owner`, to this process's
 * user or to root, and that can be read. It stops at RUNTIME_FOUND or an error, and returns that.
 */
int runtime_each(const char *name, uid_t owner, int (*visit)(void *context, const char *path),
                 void *context);

#endif
