/*
 * The mount's half of a push. tierd drives it, with these requests:
 * 1. backup.wait returns when something has changed since the last view.
 * 2. view.begin opens a view on that connection. If tierd dies, the connection's end closes it.
 * 3. view.next gives its records, and view.read the bytes that they name, throttled while
 *    applications are busy.
 * 4. view.end says whether it was published. If so, the pool records that together with tierd's
 *    state.
 *
 * The mount never waits for any of this, so the network is not on the path of a write (invariant
 * 6). Only fetch() calls the other way, for bytes that no disk can supply.
 */
#include "fs/service/backup.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "backend/archive/archive.h"
#include "backend/base/clock.h"
#include "backend/base/log.h"
#include "backend/base/text.h"
#include "backend/base/thread.h"
#include "backend/upkeep/jobs/backup_throttle.h"
#include "backend/volume/maintain.h"
#include "backend/volume/view.h"
#include "fs/service/findings.h"

#define KEY_NAME "backup.key"
#define STATE_NAME "backup.state"
#define STATE_BYTES_MAX (64 * KIB)
#define RECORD_BATCH_BYTES MIB
#define LARGE_RANGE_BYTES (256 * KIB)
#define FETCH_TIMEOUT_NS (2 * MINUTE_NS)
/* How soon a long poll notices that its caller has gone. */
#define POLL_STEP_NS MINUTE_NS

struct backup {
    struct service *service;
    _Atomic bool stopping;
    struct backup_throttle throttle;
    struct findings *findings;
    struct mutex lock;
    json_t *report;
    uint64_t settings_changes;
    uint64_t settings_given; /* the count as of the last backup.config */
};

static int fetch(void *context, uint64_t inode, uint64_t offset, void *data, size_t length,
                 uint64_t view)
{
    struct backup *backup = context;
    AUTO(json_decref)
    json_t *arguments =
        json_pack("{sI sI sI sI}", "inode", (json_int_t)inode, "offset", (json_int_t)offset,
                  "length", (json_int_t)length, "view", (json_int_t)view);
    AUTO_BUFFER struct buffer body = {0};
    struct wire_request request = {.op = "fetch", .arguments = arguments, .result_body = &body};
    struct error error = {0};
    int result = service_ask_tierd(backup->service, &request, FETCH_TIMEOUT_NS, &error);
    if (result == 0 && body.length != length)
        result = error_set(&error, -EIO, "it has %zu of the %zu bytes", body.length, length);
    if (result < 0)
        log_warning("cannot fetch inode %" PRIu64 " at %" PRIu64 " from the backup: %s", inode,
                    offset, error.message);
    else
        memcpy(data, body.data, length);
    bool lacking =
        archive_is_damage(result) || result == -ERANGE || result == -ESTALE || result == -ENOMEDIUM;
    return lacking ? -ENOENT : result;
}

struct backup *backup_open(struct service *service)
{
    struct backup *backup = NEW(struct backup);
    backup->service = service;
    backup->findings = findings_open(service_volume(service));
    mutex_init(&backup->lock, RANK_BACKUP_SERVICE);
    volume_on_fetch(service_volume(service), fetch, backup);
    return backup;
}

void backup_close(struct backup *backup)
{
    volume_on_fetch(service_volume(backup->service), NULL, NULL);
    findings_close(backup->findings);
    json_decref(backup->report);
    mutex_destroy(&backup->lock);
    free(backup);
}

void backup_settings_changed(struct backup *backup)
{
    mutex_lock(&backup->lock);
    backup->settings_changes++;
    mutex_unlock(&backup->lock);
    view_wake(service_volume(backup->service));
}

void backup_stop(struct backup *backup)
{
    backup->stopping = true;
    view_wake(service_volume(backup->service));
}

static int put_text(struct volume *volume, enum volume_access access, const char *name,
                    const char *text)
{
    return volume_put_value(volume, access, name, text, text ? strlen(text) : 0);
}

/* `*text` is NULL if there is none. */
static int get_text(struct volume *volume, const char *name, char **text)
{
    AUTO_BUFFER struct buffer value = {0};
    *text = NULL;
    int result = volume_get_value(volume, name, &value);
    if (result < 0)
        return result == -ENOENT ? 0 : result;
    buffer_put_u8(&value, 0);
    *text = (char *)TAKE(value.data);
    return 0;
}

static void set_report(struct backup *backup, const json_t *report)
{
    LOCKED(&backup->lock);
    json_decref(backup->report);
    backup->report = json_deep_copy(report);
}

int backup_adopt(struct backup *backup, const char *key, const char *state, struct error *error)
{
    struct volume *volume = service_volume(backup->service);
    set_report(backup, NULL);
    int result = view_reset(volume)
 ?: findings_forget(backup->findings)
                     ?: put_text(volume, VOLUME_CHANGES, STATE_NAME, state)
                     ?: put_text(volume, VOLUME_CHANGES, KEY_NAME, key);
    return result < 0 ? error_system(error, result, "cannot record the backup in the pool") : 0;
}

json_t *backup_report(struct backup *backup)
{
    LOCKED(&backup->lock);
    return json_deep_copy(backup->report);
}

json_t *backup_findings(struct backup *backup)
{
    return findings_get(backup->findings);
}

char *backup_key(struct backup *backup)
{
    char *key;
    return get_text(service_volume(backup->service), KEY_NAME, &key) < 0 ? NULL : key;
}

static json_t *backup_settings(struct settings *settings)
{
    json_t *values = json_object();
    const char *name;
    for (size_t i = 0; (name = settings_name(i)); i++) {
        AUTO(free) char *text = settings_text(settings, name);
        if (strncmp(name, "backup.", strlen("backup.")) == 0)
            json_object_set_new(values, name, text_pack(text));
    }
    return values;
}

/* {} -> {pool_id, settings, key, state, directory, socket, read_only}. Paths are packed. */
static int handle_config(struct service *service, struct wire_call *call, struct error *error)
{
    struct backup *backup = service_backup(service);
    mutex_lock(&backup->lock);
    backup->settings_given = backup->settings_changes;
    mutex_unlock(&backup->lock);
    json_object_set_new(call->result, "settings", backup_settings(service_settings(service)));

    struct volume *volume = service_volume(service);
    AUTO(free) char *key = NULL;
    AUTO(free) char *state = NULL;
    int result = get_text(volume, KEY_NAME, &key) ?: get_text(volume, STATE_NAME, &state);
    if (result < 0)
        return error_system(error, result, "cannot read the backup's key and state");
    struct pool *pool = service_pool(service);
    char id[2 * POOL_ID_BYTES + 1];
    bytes_to_hex(id, pool_id(pool), POOL_ID_BYTES);
    AUTO(free) char *directory = pool_workspace(pool);
    json_object_set_new(call->result, "pool_id", json_string(id));
    json_object_set_new(call->result, "key", json_string(key ?: ""));
    json_object_set_new(call->result, "state", json_string(state ?: ""));
    json_object_set_new(call->result, "directory", directory ? text_pack(directory) : json_null());
    json_object_set_new(call->result, "socket", text_pack(service_tierd_socket(service)));
    json_object_set_new(call->result, "read_only", json_boolean(pool_read_only(pool)));
    return 0;
}

static int take_number(const json_t *value, const char *name, uint64_t *number, struct error *error)
{
    if (!json_is_integer(value) || json_integer_value(value) < 0)
        return error_set(error, -EINVAL, "the request needs a whole number as its %s", name);
    *number = json_integer_value(value);
    return 0;
}

static int get_number(const struct wire_call *call, const char *name, uint64_t *number,
                      struct error *error)
{
    return take_number(json_object_get(call->request, name), name, number, error);
}

static int get_state(const struct wire_call *call, const char **state, struct error *error)
{
    *state = json_string_value(json_object_get(call->request, "state"));
    if (!*state || strlen(*state) > STATE_BYTES_MAX)
        return error_set(error, -EINVAL, "the request needs a state of at most 64 KiB of text");
    return 0;
}

/* {state} -> {}, once it is durable. */
static int handle_save(struct service *service, struct wire_call *call, struct error *error)
{
    const char *state;
    TRY(get_state(call, &state, error));
    int result = findings_expect_generation(service_backup(service)->findings)
                     ?: put_text(service_volume(service), VOLUME_COUNTS, STATE_NAME, state);
    if (result < 0)
        return error_system(error, result, "cannot store the backup's state");
    return volume_commit(service_volume(service), error);
}

/* {status} -> {} */
static int handle_report(struct service *service, struct wire_call *call, struct error *error)
{
    const json_t *status = json_object_get(call->request, "status");
    if (!json_is_object(status))
        return error_set(error, -EINVAL, "the request needs a status");
    findings_take_report(service_backup(service)->findings, status);
    set_report(service_backup(service), status);
    return 0;
}

static bool settings_are_news(struct backup *backup)
{
    LOCKED(&backup->lock);
    return backup->settings_given != backup->settings_changes;
}

/*
 * {view, timeout_ms} -> {changed, reconfigured, stopping}. Without a view, changes to files do not
 * end the wait. It is `reconfigured` from a change of settings until the next backup.config.
 */
static int handle_wait(struct service *service, struct wire_call *call, struct error *error)
{
    uint64_t view = VIEW_NONE;
    uint64_t timeout_ms;
    if (json_object_get(call->request, "view"))
        TRY(get_number(call, "view", &view, error));
    TRY(get_number(call, "timeout_ms", &timeout_ms, error));
    int64_t deadline_ns = clock_monotonic_ns() + MIN(timeout_ms, UINT32_MAX) * MILLISECOND_NS;
    struct volume *volume = service_volume(service);
    bool changed;
    bool reconfigured;
    bool stopping;
    int64_t left_ns;
    do {
        uint64_t wakes = view_wakes(volume);
        reconfigured = settings_are_news(service_backup(service));
        stopping =
            service_backup(service)->stopping || progress_report(call->progress, NULL, 0, 0) < 0;
        left_ns = reconfigured || stopping ? 0 : deadline_ns - clock_monotonic_ns();
        changed = view_wait(volume, view, wakes, MIN(left_ns, POLL_STEP_NS));
    } while (!changed && left_ns > 0);
    json_object_set_new(call->result, "changed", json_boolean(changed));
    json_object_set_new(call->result, "reconfigured", json_boolean(reconfigured));
    json_object_set_new(call->result, "stopping", json_boolean(stopping));
    return 0;
}

static void release_view(void *view)
{
    view_close(view);
}

static void close_view(struct wire_session *session)
{
    if (session->release != release_view)
        return;
    view_close(session->state);
    *session = (struct wire_session){0};
}

/* {since} -> {view, full, time_ns}. The view stays open on this connection until view.end. */
static int handle_begin(struct service *service, struct wire_call *call, struct error *error)
{
    uint64_t since;
    TRY(get_number(call, "since", &since, error));
    if (settings_is(service_settings(service), "backup.url", ""))
        return error_set(error, -ENODEV, "the pool has no backup");
    close_view(call->session);
    struct view *view;
    struct view_info info;
    TRY(view_begin(service_volume(service), since, &view, &info, error));
    *call->session = (struct wire_session){view, release_view};
    json_object_set_new(call->result, "view", json_integer((json_int_t)info.number));
    json_object_set_new(call->result, "full", json_boolean(info.full));
    json_object_set_new(call->result, "time_ns", json_integer(info.time_ns));
    return 0;
}

/* {} -> a body of records, which is empty at the end. */
static int handle_next(struct service *service, struct wire_call *call, struct error *error)
{
    (void)service;
    if (call->session->release != release_view)
        return error_set(error, -EINVAL, "no view is open on this connection");
    return view_next(call->session->state, RECORD_BATCH_BYTES, call->result_body, error);
}

static int read_range(struct volume *volume, const json_t *range, bool busy, struct buffer *body,
                      struct error *error)
{
    struct pool_address address;
    uint64_t length;
    TRY(take_number(json_array_get(range, 0), "segment", &address.segment, error));
    TRY(take_number(json_array_get(range, 1), "position", &address.position, error));
    TRY(take_number(json_array_get(range, 2), "length", &length, error));
    if (length > WIRE_BODY_MAX - body->length)
        return error_set(error, -E2BIG, "the ranges add up to more than one answer holds");
    if (length == 0)
        return 0;
    /* Readahead would hide from the throttle how long the disks take. Small files need it. */
    void *data = buffer_extend(body, length);
    struct pool *pool = volume_pool(volume);
    int result = busy && length >= LARGE_RANGE_BYTES ? pool_read_alone(pool, address, data, length)
                                                     : pool_read(pool, address, data, length);
    if (result == -EIO || address.segment == EXTENT_LOST_SEGMENT)
        result = view_rescue(volume, address, data, length);
    if (result == -EAGAIN)
        return error_set(
            error, result,
            "the pool needs bytes that only the backup has, and cannot fetch them now");
    if (result == -ESTALE)
        return error_set(error, result, "the view's data has given way to newer writes");
    if (result < 0)
        return error_system(error, result, "cannot read segment %" PRIu64, address.segment);
    return 0;
}

/* {ranges: [[segment, position, length], ...]} -> a body of those bytes. */
static int handle_read(struct service *service, struct wire_call *call, struct error *error)
{
    const json_t *ranges = json_object_get(call->request, "ranges");
    if (!json_is_array(ranges))
        return error_set(error, -EINVAL, "the request needs a list of ranges");
    struct backup_throttle *throttle = &service_backup(service)->throttle;
    bool busy = backup_throttle_wait(throttle, service_volume(service));
    int64_t began_ns = clock_monotonic_ns();
    for (size_t i = 0; i < json_array_size(ranges); i++)
        TRY(read_range(service_volume(service), json_array_get(ranges, i), busy, call->result_body,
                       error));
    backup_throttle_note(throttle, clock_monotonic_ns() - began_ns);
    return 0;
}

/*
 * {inode, offset, length, view} -> a body of the file's present bytes, short at its end. Unless the
 * view is 0, it fails if they are newer than that.
 */
static int handle_file_read(struct service *service, struct wire_call *call, struct error *error)
{
    uint64_t inode;
    uint64_t offset;
    uint64_t length;
    uint64_t view = wire_integer(call->request, "view");
    TRY(get_number(call, "inode", &inode, error));
    TRY(get_number(call, "offset", &offset, error));
    TRY(get_number(call, "length", &length, error));
    if (length > WIRE_BODY_MAX)
        return error_set(error, -E2BIG, "the range is more than one answer holds");
    uint8_t *data = buffer_extend(call->result_body, length);
    ssize_t result = view_read_file(service_volume(service), inode, offset, data, length);
    call->result_body->length -= length - MAX(result, 0);
    /* Asked afterwards, since bytes that are that old now were so throughout the read. */
    if (result >= 0 && view != 0)
        result = view_check_range(service_volume(service), view, inode, offset, offset + length);
    return result < 0 ? error_system(error, result, "cannot read inode %" PRIu64, inode) : 0;
}

static int publish(struct service *service, const struct wire_call *call, struct error *error)
{
    uint64_t view;
    const char *state;
    TRY(get_number(call, "view", &view, error));
    TRY(get_state(call, &state, error));
    TRY(view_publish(service_volume(service), view, STATE_NAME, state, strlen(state), error));
    findings_note_push(service_backup(service)->findings);
    return 0;
}

/* {view, published, state: if published} -> {}. Closing comes last, so the holds never lapse. */
static int handle_end(struct service *service, struct wire_call *call, struct error *error)
{
    bool published = json_is_true(json_object_get(call->request, "published"));
    int result = published ? publish(service, call, error) : 0;
    close_view(call->session);
    return result;
}

const struct service_request backup_requests[] = {
    {"backup.config", handle_config, false}, {"backup.save", handle_save, true},
    {"backup.report", handle_report, false}, {"backup.wait", handle_wait, false},
    {"view.begin", handle_begin, true},      {"view.next", handle_next, false},
    {"view.read", handle_read, false},       {"view.end", handle_end, true},
    {"file.read", handle_file_read, false},  {0},
};
