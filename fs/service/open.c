/*
 * Opening and closing a service. The parts start from the bottom up: the disks, the metadata, the
 * volume, then the backup's side, upkeep and last the socket, so no request meets a part that is
 * not there. A mount and a command open a pool in the same way; only a mount then starts the
 * background work. If any step fails, those before it are undone.
 */
#include "fs/service/service.h"

#include <errno.h>

#include "backend/base/io.h"
#include "backend/base/log.h"
#include "backend/base/runtime.h"
#include "backend/pool/locate.h"
#include "backend/upkeep/upkeep.h"
#include "backend/volume/import.h"
#include "fs/service/backup.h"
#include "fs/service/events.h"
#include "fs/service/parts.h"
#include "fs/service/paths.h"
#include "fs/service/requests.h"
#include "fs/service/supervisor.h"

static int open_storage(struct service *service, const struct service_options *options,
                        struct error *error)
{
    struct pool_options wanted = {options->paths, options->path_count, service->settings,
                                  options->read_only};
    TRY((options->create ? pool_create : pool_open)(&wanted, &service->pool, error));

    AUTO(free) char *name = locate_pool_name(pool_id(service->pool));
    TRY(runtime_create(name, &service->runtime, error));
    service->socket = memory_format("%s/" LOCATE_SOCKET, service->runtime.path);
    service->tierd_socket = memory_format("%s/tierd", service->runtime.path);

    if (options->create)
        TRY(meta_create(service->pool, &service->meta, error));
    else
        TRY(meta_open(service->pool, options->metadata, &service->meta, error));
    if (options->mount_point)
        TRY(paths_check_mount_point(service->pool, options->mount_point, error));
    int result = volume_open(service->pool, service->meta, &service->volume, error);
    if (result < 0)
        return meta_explain_wait(service->meta, result, error);
    /* What has not arrived yet would read as holes (invariant 3). */
    if (options->mount_point && import_is_unfinished(service->volume))
        return error_set(error, -EINPROGRESS,
                         "the pool is only partly restored; repeat the tierfs restore command");
    return 0;
}

static int assemble(struct service *service, const struct service_options *options,
                    struct error *error)
{
    TRY(open_storage(service, options, error));
    /* A read-only pool cannot publish, but it can still ask the backup for lost bytes. */
    struct supervisor_config config = {service->pool, &service->server, service->socket,
                                       service->tierd_socket,
                                       .on_demand = !options->mount_point || options->read_only};
    service->supervisor = supervisor_new(&config);
    service->backup = backup_open(service);
    TRY(upkeep_start(service->volume, &service->upkeep, error));
    service->events = events_new(service);
    return wire_serve(service->socket, requests_dispatch, service, &service->server, error);
}

/* tierd goes first, which frees whatever waits for it; then each part goes before what it uses. */
static int stop_parts(struct service *service, struct error *error)
{
    if (service->supervisor)
        supervisor_stop(service->supervisor);
    if (service->backup)
        backup_stop(service->backup);
    if (service->server)
        wire_server_stop(service->server);
    if (service->events)
        events_free(service->events);
    if (service->upkeep)
        upkeep_stop(service->upkeep);
    if (service->backup)
        backup_close(service->backup);
    int result = service->volume ? volume_close(service->volume, error) : 0;
    if (service->supervisor)
        supervisor_free(service->supervisor);
    if (service->meta)
        meta_close(service->meta);
    return result;
}

static int take_apart(struct service *service, bool destroy, struct error *error)
{
    int result = stop_parts(service, error);
    if (service->pool)
        (destroy ? pool_destroy : pool_close)(service->pool);
    runtime_remove(&service->runtime);
    io_close(&service->runtime.fd);
    settings_free(service->settings);
    mutex_destroy(&service->settings_mutex);
    free(service->mount_point);
    free(service->socket);
    free(service->tierd_socket);
    free(service);
    return result;
}

int service_open(const struct service_options *options, struct service **service,
                 struct error *error)
{
    struct service *made = NEW(struct service);
    made->mount_point = options->mount_point ? memory_string(options->mount_point) : NULL;
    made->settings = options->create ? settings_copy(options->create) : settings_new();
    made->runtime.fd = -1;
    mutex_init(&made->settings_mutex, RANK_SETTINGS_CHANGE);
    int result = assemble(made, options, error);
    if (result < 0) {
        (void)take_apart(made, options->create != NULL, NULL); /* The first error is the cause. */
        return result;
    }
    *service = made;
    return 0;
}

void service_background(struct service *service)
{
    struct error error = {0};
    if (upkeep_background(service->upkeep, &error) < 0)
        log_error("nothing will be repaired in the background: %s", error.message);
    if (events_begin(service->events, &error) < 0)
        log_error("event.program will not be run: %s", error.message);
    if (!pool_read_only(service->pool))
        supervisor_begin(service->supervisor);
}

int service_close(struct service *service, struct error *error)
{
    return take_apart(service, false, error);
}

void service_destroy(struct service *service)
{
    (void)take_apart(service, true, NULL); /* Nothing of the last commit is kept. */
}
