#include "fs/service/service.h"

#include "backend/upkeep/upkeep.h"
#include "fs/service/parts.h"
#include "fs/service/supervisor.h"

int service_ask_tierd(struct service *service, const struct wire_request *request,
                      int64_t timeout_ns, struct error *error)
{
    return supervisor_ask(service->supervisor, request, timeout_ns, error);
}

struct mutex *service_settings_mutex(struct service *service)
{
    return &service->settings_mutex;
}

struct pool *service_pool(struct service *service)
{
    return service->pool;
}

struct volume *service_volume(struct service *service)
{
    return service->volume;
}

struct upkeep *service_upkeep(struct service *service)
{
    return service->upkeep;
}

struct heat *service_heat(struct service *service)
{
    return upkeep_heat(service->upkeep);
}

struct backup *service_backup(struct service *service)
{
    return service->backup;
}

struct supervisor *service_supervisor(struct service *service)
{
    return service->supervisor;
}

struct events *service_events(struct service *service)
{
    return service->events;
}

struct settings *service_settings(struct service *service)
{
    return service->settings;
}

const char *service_socket(struct service *service)
{
    return service->socket;
}

const char *service_tierd_socket(struct service *service)
{
    return service->tierd_socket;
}

const char *service_mount_point(struct service *service)
{
    return service->mount_point;
}
