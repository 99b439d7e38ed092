/* What a service is made of. Only for open.c and service.c; handlers use the accessors. */
#ifndef TIERFS_SERVICE_PARTS_H
#define TIERFS_SERVICE_PARTS_H

#include "backend/base/runtime.h"
#include "fs/service/service.h"

/* In the order in which the parts start. Any may be NULL while the service opens. */
struct service {
    char *mount_point;
    struct mutex settings_mutex;
    struct settings *settings;
    struct pool *pool;
    struct runtime runtime;
    char *socket;
    char *tierd_socket;
    struct meta *meta;
    struct volume *volume;
    struct supervisor *supervisor;
    struct backup *backup;
    struct upkeep *upkeep;
    struct events *events;
    struct wire_server *server;
};

#endif
