#include "fs/cli/common/remote.h"

#include <errno.h>
#include <sys/stat.h>

#include "backend/base/clock.h"
#include "backend/base/log.h"
#include "backend/pool/locate.h"
#include "fs/cli/common/meter.h"
#include "fs/service/device_notices.h"
#include "fs/service/service.h"

/* Long enough for another command, such as a monitor's `status`, to finish with the pool. */
#define BUSY_WAIT_NS (10 * SECOND_NS)

struct remote {
    struct wire_client *client;
    struct service *service; /* NULL if another process has the pool open */
    bool guest;              /* that process is a command, which may end at any time */
};

int remote_connect(const char *socket, struct remote **remote, struct error *error)
{
    struct wire_client *client;
    TRY(wire_connect(socket, &client, error));
    *remote = NEW(struct remote);
    (*remote)->client = client;
    return 0;
}

/* -EAGAIN if the pool is busy, but may not be for long. */
static int try_open(const struct remote_options *options, struct remote **remote,
                    struct error *error)
{
    AUTO_LOCATION struct pool_location location = {0};
    TRY(pool_locate(options->pool, &location, error));
    if (location.mount_point && options->pick)
        return error_set(error, -EBUSY, "the pool is mounted on %s; unmount it first",
                         location.mount_point);
    if (location.mount_point)
        return remote_connect(location.socket, remote, error);
    if (location.socket && options->read_only && !options->pick &&
        remote_connect(location.socket, remote, NULL) == 0) {
        (*remote)->guest = true;
        return 0;
    }
    struct service_options wanted = {.paths = (const char *const *)location.disks,
                                     .path_count = location.disk_count,
                                     .read_only = options->read_only,
                                     .metadata = {options->pick, options->giving_up}};
    struct service *service;
    int result = service_open(&wanted, &service, error);
    if (result < 0)
        return result == -EBUSY ? -EAGAIN : result;
    result = remote_connect(service_socket(service), remote, error);
    if (result < 0)
        (void)service_close(service, NULL); /* The first error is the one to report. */
    else
        (*remote)->service = service;
    return result;
}

int remote_retry(int (*attempt)(void *context, struct error *error), void *context,
                 struct error *error)
{
    METER_SHOWING("opening the pool");
    int64_t deadline_ns = clock_monotonic_ns() + BUSY_WAIT_NS;
    int result;
    while ((result = attempt(context, error)) == -EAGAIN && clock_monotonic_ns() < deadline_ns)
        clock_sleep_ns(50 * MILLISECOND_NS);
    return result == -EAGAIN ? -EBUSY : result;
}

struct opening {
    const struct remote_options *options;
    struct remote **remote;
};

static int attempt_open(void *context, struct error *error)
{
    struct opening *opening = context;
    return try_open(opening->options, opening->remote, error);
}

int remote_open(const struct remote_options *options, struct remote **remote, struct error *error)
{
    return remote_retry(attempt_open, &(struct opening){options, remote}, error);
}

int remote_close(struct remote *remote, struct error *error)
{
    METER_SHOWING("closing the pool");
    wire_close(remote->client);
    int result = remote->service ? service_close(remote->service, error) : 0;
    free(remote);
    return result;
}

void remote_discard(struct remote *remote)
{
    (void)remote_close(remote, NULL); /* The caller has an error to report already. */
}

int remote_request(struct remote *remote, const struct wire_request *request, struct error *error)
{
    struct wire_request watched = *request;
    AUTO(meter_stop) struct meter *meter = request->progress ? NULL : meter_start();
    if (meter)
        watched.progress = meter_progress(meter);
    return wire_request(remote->client, &watched, error);
}

void remote_warn_of_devices(struct remote *remote)
{
    AUTO(json_decref) json_t *status = NULL;
    struct error error;
    if (remote_request(remote, &(struct wire_request){"status", .result = &status}, &error) < 0)
        log_warning("that is done, but the pool gave no status: %s", error.message);
    else
        device_notices_log(status);
}

int remote_once(const struct remote_options *options, const struct wire_request *request,
                struct error *error)
{
    for (;;) {
        AUTO(remote_discard) struct remote *remote = NULL;
        TRY(remote_open(options, &remote, error));
        int result = remote_request(remote, request, error);
        if (result == -ENOTCONN && remote->guest)
            continue;
        TRY(result);
        return remote_close(TAKE(remote), error);
    }
}

int remote_open_file(const char *path, struct remote **remote, uint64_t *inode, struct error *error)
{
    struct mount_entry mount;
    int result = mounts_find(path, &mount);
    if (result == -ENODEV)
        return error_set(error, result, "%s is not in a tierfs mount", path);
    if (result < 0)
        return error_system(error, result, "%s", path);
    AUTO(free) char *socket = NULL;
    TRY(locate_mount_socket(&mount, &socket, error));
    struct stat status;
    if (stat(path, &status) < 0)
        return error_system(error, -errno, "%s", path);
    *inode = status.st_ino;
    return remote_connect(socket, remote, error);
}
