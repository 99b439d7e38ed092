#include "fs/service/status.h"

#include <errno.h>

#include "backend/base/clock.h"
#include "backend/base/text.h"
#include "backend/upkeep/classes/classes.h"
#include "backend/upkeep/upkeep.h"
#include "backend/volume/view.h"
#include "fs/service/backup.h"
#include "fs/service/durability.h"
#include "fs/service/problems.h"
#include "fs/service/supervisor.h"

static json_t *moment(int64_t time_ns)
{
    return time_ns ? json_integer(time_ns / SECOND_NS) : json_null();
}

static json_t *age(int64_t time_ns)
{
    return time_ns ? json_integer(MAX(0, clock_now_ns() - time_ns) / SECOND_NS) : json_null();
}

static json_t *capacity_json(struct service *service)
{
    struct pool_space space;
    pool_space(service_pool(service), &space);
    uint64_t total_bytes = space.live_bytes + space.dead_bytes + space.free_bytes;
    return json_pack("{s:I, s:I, s:I, s:I, s:I}", "total_bytes", (json_int_t)total_bytes,
                     "used_bytes", (json_int_t)space.live_bytes, "free_bytes",
                     (json_int_t)space.free_bytes, "reclaimable_bytes",
                     (json_int_t)space.dead_bytes, "pinned_bytes", (json_int_t)space.held_bytes);
}

static json_t *files_json(struct service *service)
{
    struct volume_usage usage;
    volume_usage(service_volume(service), &usage);
    return json_pack("{s:I, s:I}", "count", (json_int_t)usage.inodes, "bytes",
                     (json_int_t)usage.file_bytes);
}

static void note_lack_of_inodes(struct pool *pool, json_t *disks)
{
    for (size_t i = 0; i < json_array_size(disks); i++) {
        json_t *disk = json_array_get(disks, i);
        wire_put(disk, "out_of_inodes",
                 json_boolean(pool_lacks_inodes(pool, wire_integer(disk, "id"))));
    }
}

/* What tierd last said, and whether it is there to say more. */
static void add_daemon_state(struct service *service, const json_t *report, const json_t *findings,
                             json_t *backup)
{
    const char *state = report ? wire_text(report, "state") : "starting";
    const char *last_error = wire_text(report, "last_error");
    struct error trouble = {0};
    if (!service_mount_point(service) || pool_read_only(service_pool(service))) {
        state = "stopped";
        last_error = wire_text(findings, "last_error");
    } else if (supervisor_trouble(service_supervisor(service), &trouble) < 0) {
        state = "failing";
        last_error = trouble.message;
    }
    wire_put(backup, "state", text_json(state));
    wire_put(backup, "last_outcome", json_deep_copy(wire_get(findings, "state")) ?: json_null());
    wire_put(backup, "last_error", text_json(*last_error ? last_error : NULL));
    wire_put(backup, "last_error_at", moment(wire_integer(report, "last_error_time_ns")));
}

static json_t *backup_json(struct service *service)
{
    static const char *const passed_on[] = {"generation",  "stored_bytes", "lost_blobs",
                                            "prune_error", "full",         "unreadable_generations",
                                            "savings",     "requests"};
    struct settings *settings = service_settings(service);
    AUTO(free) char *url = settings_text(settings, "backup.url");
    if (!*url)
        return json_null();
    AUTO(json_decref) json_t *report = backup_report(service_backup(service));
    struct view_backlog backlog;
    view_backlog(service_volume(service), &backlog);

    json_t *backup = json_pack("{s:o}", "url", text_json(url));
    /* After the backlog, so that a view published in between makes these unknown, not wrong. */
    AUTO(json_decref) json_t *findings = backup_findings(service_backup(service));
    json_t *missing = wire_get(findings, "missing_bytes");
    bool whole = json_is_integer(missing) && json_integer_value(missing) == 0;
    wire_put(backup, "missing_bytes", missing ? json_deep_copy(missing) : json_null());
    add_daemon_state(service, report, findings, backup);
    int64_t generation_ns = wire_integer(report, "generation_time_ns");
    if (!generation_ns)
        generation_ns = backlog.published_ns;
    wire_put(backup, "generation_at", moment(generation_ns));
    wire_put(backup, "age_seconds", age(generation_ns));
    int64_t lag_ns = backlog.since_ns ? MAX(0, clock_now_ns() - backlog.since_ns) : 0;
    /* Waiting out the interval is not falling behind. */
    int64_t allowed_ns = MAX(settings_integer(settings, "backup.max-lag"),
                             2 * settings_integer(settings, "backup.interval"));
    wire_put(backup, "up_to_date", json_boolean(whole && backlog.published && !backlog.since_ns));
    wire_put(backup, "lag_seconds", json_integer(lag_ns / SECOND_NS));
    wire_put(backup, "behind", json_boolean(lag_ns > allowed_ns));
    wire_put(backup, "backlog_bytes", json_integer((json_int_t)backlog.bytes));
    wire_put(backup, "backlog_files", json_integer((json_int_t)backlog.inodes));
    for (size_t i = 0; i < COUNT_OF(passed_on); i++) {
        json_t *value = wire_get(report, passed_on[i]) ?: wire_get(findings, passed_on[i]);
        wire_put(backup, passed_on[i], value ? json_deep_copy(value) : json_null());
    }
    return backup;
}

json_t *status_collect(struct service *service)
{
    struct pool *pool = service_pool(service);
    char id[2 * POOL_ID_BYTES + 1];
    bytes_to_hex(id, pool_id(pool), POOL_ID_BYTES);
    struct error failure = {0};
    enum commit_state commits = volume_commit_state(service_volume(service), &failure);

    json_t *status = json_pack("{s:n, s:n, s:n}", "healthy", "summary", "problems");
    wire_put(status, "pool_id", json_string(id));
    wire_put(status, "mount_point", text_json(service_mount_point(service)));
    wire_put(status, "read_only",
             json_boolean(service_mount_point(service) && pool_read_only(pool)));
    wire_put(status, "failure", text_json(commits != COMMIT_DONE ? failure.message : NULL));
    wire_put(status, "waiting_for_room",
             json_boolean(commits == COMMIT_WAITING_FOR_ROOM ||
                          volume_is_full(service_volume(service))));
    wire_put(status, "waiting_for_disks", json_boolean(commits == COMMIT_WAITING_FOR_DISK));
    wire_put(status, "copies", json_integer(settings_integer(pool_settings(pool), "copies")));
    wire_put(status, "capacity", capacity_json(service));
    wire_put(status, "files", files_json(service));
    REQUIRE(json_object_update_new(status, upkeep_health(service_upkeep(service))) == 0);
    note_lack_of_inodes(pool, wire_get(status, "disks"));
    wire_put(status, "backup", backup_json(service));
    wire_put(status, "durability", durability_status(pool));
    AUTO_DEVICES struct devices devices = devices_survey(pool);
    problems_judge(status, &devices);
    return status;
}

static int handle_status(struct service *service, struct wire_call *call, struct error *error)
{
    (void)error;
    /* What is reported must rest on what the disks hold (invariant 12). */
    upkeep_list_disks(service_upkeep(service));
    upkeep_verify_if_quick(service_upkeep(service));
    REQUIRE(json_object_update_new(call->result, status_collect(service)) == 0);
    wire_put(call->result, "classes", classes_json(service_heat(service)));
    return 0;
}

const struct service_request status_requests[] = {
    {"status", handle_status, false},
    {0},
};
