#include "fs/service/configure.h"

#include <errno.h>
#include <string.h>

#include "backend/archive/retention.h"
#include "backend/base/text.h"
#include "backend/model/live/scheme.h"
#include "backend/object/credentials.h"
#include "backend/object/object.h"
#include "backend/pool/members.h"
#include "backend/upkeep/upkeep.h"
#include "backend/volume/view.h"
#include "fs/service/backup.h"
#include "fs/service/events.h"
#include "fs/service/paths.h"
#include "fs/service/service.h"
#include "fs/service/supervisor.h"

static int check_scheme(const char *value, size_t disk_count, struct error *error)
{
    if (strcmp(value, "copies") == 0 || strcmp(value, "auto") == 0)
        return 0;
    struct scheme scheme;
    TRY(scheme_parse(value, &scheme, error));
    if (scheme_width(scheme) > disk_count)
        return error_set(error, -EINVAL, "%s needs %u disks, and the pool has %zu", value,
                         scheme_width(scheme), disk_count);
    return 0;
}

static int check_one(struct settings *settings, const char *name, const char *value,
                     size_t disk_count, struct error *error)
{
    if (strcmp(name, "copies") == 0 && (size_t)settings_integer(settings, name) > disk_count)
        return error_set(error, -EINVAL, "two copies need two disks; add one first");
    if (strcmp(name, "location") == 0 && strlen(value) > DISK_LOCATION_MAX)
        return error_set(error, -EINVAL, "it is longer than %d bytes", DISK_LOCATION_MAX);
    if (strcmp(name, "event.program") == 0 && *value)
        return events_check_program(value, error);
    if (strcmp(name, "backup.url") == 0 && *value)
        return object_check_url(value, error);
    if (strcmp(name, "backup.credentials") == 0 && *value)
        return credentials_check_file(value, error);
    if (strcmp(name, "backup.keep") == 0)
        return retention_parse(value, &(struct retention){0}, error);
    if (strcmp(name, "cold.scheme") == 0)
        return check_scheme(value, disk_count, error);
    if (strcmp(name, "adaptive.default") == 0)
        return scheme_parse(value, &(struct scheme){0}, error);
    if ((strncmp(name, "transition.", strlen("transition.")) == 0 ||
         strcmp(name, "adaptive.tolerated-afr") == 0) &&
        settings_real(settings, name) < 1e-4)
        return error_set(error, -EINVAL, "it is at least 0.01%%");
    if (strncmp(name, "heat.", strlen("heat.")) == 0 &&
        settings_real(settings, "heat.hot") + settings_real(settings, "heat.warm") > 1 + 1e-9)
        return error_set(error, -EINVAL, "heat.hot and heat.warm would come to over 100%%");
    return 0;
}

int configure_try(struct settings *settings, const json_t *changes, size_t disk_count,
                  struct error *error)
{
    const char *name;
    json_t *value;
    json_object_foreach ((json_t *)changes, name, value) {
        if (!json_is_string(value))
            return error_set(error, -EINVAL, "%s: the value is not text", name);
        TRY(settings_set(settings, name, json_string_value(value), error));
    }
    json_object_foreach ((json_t *)changes, name, value) {
        int result = check_one(settings, name, json_string_value(value), disk_count, error);
        if (result < 0)
            return error_wrap(error, result, "%s", name);
    }
    return 0;
}

static size_t count_active_disks(struct pool *pool)
{
    size_t count;
    size_t active = 0;
    AUTO(free) struct disk_info *disks = pool_disks(pool, &count);
    for (size_t i = 0; i < count; i++)
        active += disks[i].traits.role == DISK_ACTIVE;
    return active;
}

static int check_changes(struct service *service, const json_t *changes, struct error *error)
{
    if (!json_is_object(changes))
        return error_set(error, -EINVAL, "the request names no settings");
    AUTO(settings_free) struct settings *trial = settings_copy(service_settings(service));
    TRY(configure_try(trial, changes, count_active_disks(service_pool(service)), error));
    const char *url = json_string_value(json_object_get(changes, "backup.url"));
    if (!url)
        return 0;
    return paths_check_backup(service_pool(service), service_mount_point(service), url, error);
}

static int store_changes(struct service *service, const json_t *changes, const char *key,
                         struct error *error)
{
    ASSERT_LOCKED(service_settings_mutex(service));
    struct volume *volume = service_volume(service);
    if (key) {
        /* Old URL with new key is no state to crash in, nor for tierd to see. */
        TRY(volume_set_setting(volume, "backup.url", "", error));
        TRY(backup_adopt(service_backup(service), key, NULL, error));
    }
    const char *name;
    json_t *value;
    json_object_foreach ((json_t *)changes, name, value) {
        if (strcmp(name, "backup.url") != 0)
            TRY(volume_set_setting(volume, name, json_string_value(value), error));
    }
    const char *url = json_string_value(json_object_get(changes, "backup.url"));
    /* The key and tierd's state stay, so that the same backup can be taken up again. */
    int result = url && !*url ? view_reset(volume) : 0;
    if (result < 0)
        return error_system(error, result, "cannot stop the backup");
    if (url)
        TRY(volume_set_setting(volume, "backup.url", url, error));
    return volume_commit(volume, error);
}

/* Tells every part to read the settings again. */
static void announce_changes(struct service *service)
{
    backup_settings_changed(service_backup(service));
    supervisor_settings_changed(service_supervisor(service));
    upkeep_wake(service_upkeep(service));
    events_wake(service_events(service));
}

/* {settings, key: of a new backup, if there is one} -> {}, once they are durable. */
static int handle_set(struct service *service, struct wire_call *call, struct error *error)
{
    LOCKED(service_settings_mutex(service));
    const json_t *changes = json_object_get(call->request, "settings");
    const char *key = json_string_value(json_object_get(call->request, "key"));
    TRY(check_changes(service, changes, error));
    if (json_object_get(changes, "backup.url"))
        supervisor_hold(service_supervisor(service));
    int result = store_changes(service, changes, key, error);
    announce_changes(service);
    return result;
}

/* {} -> {settings} */
static int handle_get(struct service *service, struct wire_call *call, struct error *error)
{
    (void)error;
    json_t *values = json_object();
    for (size_t i = 0; settings_name(i); i++) {
        AUTO(free) char *value = settings_text(service_settings(service), settings_name(i));
        wire_put(values, settings_name(i), text_json(value));
    }
    wire_put(call->result, "settings", values);
    return 0;
}

/* {settings} -> {settings: as they are now, key: of the pool's last backup}. Changes nothing. */
static int handle_check(struct service *service, struct wire_call *call, struct error *error)
{
    TRY(check_changes(service, json_object_get(call->request, "settings"), error));
    AUTO(free) char *key = backup_key(service_backup(service));
    wire_put(call->result, "key", text_json(key));
    return handle_get(service, call, error);
}

const struct service_request configure_requests[] = {
    {"get", handle_get, false},
    {"set", handle_set, true},
    {"set.check", handle_check, true},
    {0},
};
