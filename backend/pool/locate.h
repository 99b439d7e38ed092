/* From POOL, as it is typed, to the process that has the pool open. */
#ifndef TIERFS_POOL_LOCATE_H
#define TIERFS_POOL_LOCATE_H

#include "backend/base/mounts.h"
#include "backend/pool/pool.h"

/* Files in the runtime directories (backend/base/runtime.h) of a pool and of a mount. */
#define LOCATE_SOCKET "socket"
#define LOCATE_OUTCOME "outcome"

/* The names of those directories. The caller frees them. */
char *locate_pool_name(const uint8_t id[POOL_ID_BYTES]);
char *locate_mount_name(dev_t device);

/* Starts as {0}. */
struct pool_location {
    char *socket;      /* NULL if no process that we can reach has the pool open */
    char *mount_point; /* NULL unless that process is a mount */
    char **disks;      /* the absolute paths that were typed; none if a mount was */
    size_t disk_count;
};

/*
 * `pool` is a path in a mount, or disks joined by ':'. A copy of a pool's disks is not taken for
 * the pool. -ENOTCONN for a mount whose process has died.
 */
int pool_locate(const char *pool, struct pool_location *location, struct error *error);
void pool_location_free(struct pool_location *location);
#define AUTO_LOCATION __attribute__((cleanup(pool_location_free)))

/* The runtime directory of a mount's process, which the caller frees. -ENOTCONN if it has died. */
int locate_mount(const struct mount_entry *mount, char **directory, struct error *error);
/* The socket of that process, which the caller frees. */
int locate_mount_socket(const struct mount_entry *mount, char **socket, struct error *error);

#endif
