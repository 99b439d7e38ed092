/* An open pool: its disks, metadata, volume and upkeep, the socket that serves them, and tierd. */
#ifndef TIERFS_SERVICE_SERVICE_H
#define TIERFS_SERVICE_SERVICE_H

#include "backend/base/settings.h"
#include "backend/base/thread.h"
#include "backend/base/wire.h"
#include "backend/meta/meta.h"

struct service;

struct service_options {
    const char *const *paths;
    size_t path_count;
    bool read_only;
    struct meta_options metadata;
    const char *mount_point; /* NULL for a command, which does no work in the background */
    /* For a new pool: its settings, which are copied. NULL opens a pool that exists. */
    struct settings *create;
};

/* -EBUSY if the pool is open elsewhere. */
int service_open(const struct service_options *options, struct service **service,
                 struct error *error);
/* For a mount, once it is usable: starts upkeep, tierd and the event program's watcher. */
void service_background(struct service *service);
/* Stops tierd and all requests, commits and frees. On 0, everything is durable. */
int service_close(struct service *service, struct error *error);
/* Closes a pool that this service created, and leaves its disks as they were found. */
void service_destroy(struct service *service);

/* These last as long as the service. */
struct pool *service_pool(struct service *service);
struct volume *service_volume(struct service *service);
struct upkeep *service_upkeep(struct service *service);
struct heat *service_heat(struct service *service);
struct backup *service_backup(struct service *service);
struct supervisor *service_supervisor(struct service *service);
struct events *service_events(struct service *service);
struct settings *service_settings(struct service *service);
const char *service_socket(struct service *service);
const char *service_tierd_socket(struct service *service);
/* NULL unless it is mounted. */
const char *service_mount_point(struct service *service);

/* Holds off other changes of settings until the mutex is unlocked. */
struct mutex *service_settings_mutex(struct service *service);

/*
 * From any thread. Sends a request to tierd on a connection of its own, first starting tierd if
 * need be. Waits through at most `timeout_ns` of silence; 0 is for ever. -ENODEV if the pool has
 * no backup, -ENOTCONN if tierd does not come up or dies, -ECANCELED once the service closes.
 */
int service_ask_tierd(struct service *service, const struct wire_request *request,
                      int64_t timeout_ns, struct error *error);

/* Each file of handlers defines an array of these, ending with {0}, and is in requests.list. */
struct service_request {
    const char *op;
    /* On any thread, many at once. A long one stops when call->progress says so. */
    int (*handle)(struct service *service, struct wire_call *call, struct error *error);
    bool writes; /* refused with -EROFS if the pool is open read-only */
};

#endif
