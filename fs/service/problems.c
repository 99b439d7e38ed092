#include "fs/service/problems.h"

#include <inttypes.h>
#include <string.h>

#include "backend/base/clock.h"
#include "backend/base/text.h"
#include "backend/base/units.h"
#include "fs/service/device_notices.h"
#include "fs/service/judge.h"

#define NEARLY_FULL_PERCENT 95
#define SCRUB_GRACE_SECONDS ((int64_t)7 * 86400)

static struct units_text seconds_text(int64_t seconds)
{
    return units_duration(seconds * SECOND_NS);
}

static int64_t now_seconds(void)
{
    return clock_now_ns() / SECOND_NS;
}

int64_t problems_disk_errors(const json_t *disk)
{
    return wire_integer(disk, "read_errors") + wire_integer(disk, "write_errors") +
           wire_integer(disk, "checksum_errors");
}

static void judge_disk(struct judge *judge, const json_t *disk)
{
    int64_t id = wire_integer(disk, "id");
    const char *path = wire_text(disk, "path");
    int64_t errors = problems_disk_errors(disk);
    json_t *problem;
    if (strcmp(wire_text(disk, "state"), "failed") == 0)
        problem =
            judge_add(judge, NOTICE, "disk_failed", "Disk %" PRId64 " (%s) has failed.", id, path);
    else if (!json_is_true(wire_get(disk, "online")))
        problem = judge_add(judge, WARNING, "disk_missing",
                            "Disk %" PRId64 " (%s) is missing: %s. Bring it back, or replace it.",
                            id, path, wire_text(disk, "trouble"));
    else if (json_is_true(wire_get(disk, "read_only")) &&
             !json_is_true(wire_get(judge->status, "read_only")))
        problem = judge_add(judge, WARNING, "disk_read_only",
                            "Disk %" PRId64 " (%s) is read-only, as a filesystem becomes after an "
                            "error. It is still read. Make it writable, or replace it.",
                            id, path);
    else if (strcmp(wire_text(disk, "health"), "failing") == 0)
        problem = judge_add(judge, WARNING, "disk_failing", "Disk %" PRId64 " (%s) is failing: %s.",
                            id, path, wire_text(disk, "complaint"));
    else if (json_is_true(wire_get(disk, "out_of_inodes")))
        problem =
            judge_add(judge, WARNING, "disk_out_of_inodes",
                      "Disk %" PRId64 " (%s) takes no more data, because its filesystem is out of "
                      "inodes. Delete other files from it, or replace it.",
                      id, path);
    else if (errors > 0)
        problem = judge_add(judge, NOTICE, "disk_errors",
                            "Disk %" PRId64 " (%s) has given %" PRId64
                            " error%s. If the count grows, replace it.",
                            id, path, errors, errors == 1 ? "" : "s");
    else
        return;
    judge_advise_replacing(judge, problem, id, path);
}

static void judge_unreadable(struct judge *judge, int64_t files)
{
    const char *url = wire_text(judge->status, "backup.url");
    bool out_of_reach = strcmp(wire_text(judge->status, "backup.state"), "failing") == 0;
    const char *hope = out_of_reach ? "The backup may have the rest; fix it, then fetch that."
                       : *url       ? "An older generation may have a sound version."
                                    : "Bring back any missing disk, then check again.";
    json_t *problem =
        judge_add(judge, CRITICAL, "data_lost", "%" PRId64 " file%s cannot be read in full. %s",
                  files, files == 1 ? "" : "s", hope);
    if (!*url || out_of_reach) {
        judge_advise(judge, problem, "scrub", "");
        return;
    }
    AUTO(free) char *word = text_shell_word(url);
    AUTO(free)
    char *restore = memory_format("tierfs restore %s --at TIME --path PATH --to DIR", word);
    wire_put(problem, "command", text_json(restore));
}

static bool all_left_are_read_only(const json_t *status)
{
    const json_t *disks = wire_get(status, "disks");
    size_t online = 0;
    size_t read_only = 0;
    for (size_t i = 0; i < json_array_size(disks); i++) {
        online += json_is_true(wire_get(json_array_get(disks, i), "online"));
        read_only += json_is_true(wire_get(json_array_get(disks, i), "read_only"));
    }
    return online > 0 && read_only == online;
}

static void judge_losses(struct judge *judge)
{
    const json_t *status = judge->status;
    const char *url = wire_text(status, "backup.url");
    int64_t files = wire_integer(status, "unreadable_files.count");
    bool waits_for_disks = json_is_true(json_object_get(status, "waiting_for_disks"));
    /* Unmounting now would lose the changes that are waiting. */
    if (json_is_true(json_object_get(status, "waiting_for_room")))
        judge_advise(
            judge,
            judge_add(judge, CRITICAL, "metadata_full",
                      "Writes fail, because the disks that hold the metadata are full. Leave the "
                      "pool mounted, and delete files from it or from those disks, or add disks."),
            "disk add", " NEW-DISK");
    else if (waits_for_disks && all_left_are_read_only(status))
        judge_advise(
            judge,
            judge_add(judge, CRITICAL, "pool_failed",
                      "Writes fail, because the disks that are left are read-only. Make one "
                      "writable, or add another."),
            "disk add", " NEW-DISK");
    else if (waits_for_disks)
        judge_advise(
            judge,
            judge_add(
                judge, CRITICAL, "pool_failed",
                "Writes fail, because %s. They resume by themselves once one is back. If none "
                "will be, unmount the pool, which loses the changes that are waiting.",
                wire_text(status, "failure")),
            "umount", "");
    else if (*wire_text(status, "failure"))
        judge_advise(
            judge,
            judge_add(judge, CRITICAL, "pool_failed",
                      "Writes fail, because %s. Before anything else, unmount the pool, fix the "
                      "cause and mount it again.",
                      wire_text(status, "failure")),
            "umount", "");
    if (files > 0)
        judge_unreadable(judge, files);
    if (wire_integer(status, "lost_bytes") > 0)
        judge_advise(judge,
                     judge_add(judge, CRITICAL, "data_unavailable",
                               "%s of data is on no working disk. Bring a disk back%s.",
                               wire_size(status, "lost_bytes").text,
                               *url ? ", or fetch it from the backup" : "; there is no backup"),
                     "upkeep", "");
}

static void judge_redundancy(struct judge *judge)
{
    const json_t *status = judge->status;
    const char *stuck = wire_text(status, "repair.error");
    int64_t wait = wire_integer(status, "repair.starts_at") - now_seconds();
    AUTO_BUFFER struct buffer text = {0};
    if (wire_integer(status, "degraded_bytes") > 0)
        buffer_printf(&text, "%s of data has less redundancy than it should.",
                      wire_size(status, "degraded_bytes").text);
    else if (wire_integer(status, "metadata.mirrors") <
             wire_integer(status, "metadata.wanted_mirrors"))
        buffer_printf(&text, "The metadata has fewer mirrors than it should.");
    else
        return;
    if (*stuck)
        buffer_printf(&text, " Repair is stuck: %s.", stuck);
    else if (wait > 0 && *wire_text(status, "mount_point"))
        buffer_printf(&text, " Repair starts in %s, or now with this:", seconds_text(wait).text);
    judge_advise(judge, judge_add(judge, WARNING, "degraded", "%s", (char *)text.data),
                 *stuck ? "disk add" : "upkeep", *stuck ? " NEW-DISK" : "");
}

static void judge_doubts(struct judge *judge)
{
    if (wire_integer(judge->status, "unverified_bytes") > 0)
        judge_advise(
            judge,
            judge_add(judge, WARNING, "unverified",
                      "A disk was behind the others, and may lack its part of %s of data. A mount "
                      "verifies that in the background, or this does now:",
                      wire_size(judge->status, "unverified_bytes").text),
            "upkeep", "");
}

static bool is_unchecked(const json_t *backup)
{
    return !json_is_null(wire_get(backup, "generation_at")) &&
           json_is_null(wire_get(backup, "missing_bytes"));
}

static void judge_backup(struct judge *judge, const json_t *backup)
{
    const char *state = wire_text(backup, "state");
    if (!json_is_object(backup)) {
        judge_advise(judge,
                     judge_add(judge, NOTICE, "no_backup",
                               "There is no backup, so a fire or a theft would lose everything."),
                     "set", " backup.url=s3://BUCKET/PREFIX");
        return;
    }
    /* Nothing has shown that the trouble is over. */
    if (strcmp(state, "stopped") == 0)
        state = wire_text(backup, "last_outcome");
    if (strcmp(state, "fenced") == 0)
        judge_advise(judge,
                     judge_add(judge, WARNING, "backup_fenced",
                               "The backup has stopped, because %s.",
                               wire_text(backup, "last_error")),
                     "sync", " --take-over");
    else if (strcmp(state, "failing") == 0 && json_is_true(wire_get(backup, "full")))
        judge_advise(
            judge,
            judge_add(judge, WARNING, "backup_failing",
                      "The backup is full: %s. Give it more room, or keep less with backup.keep "
                      "and prune.",
                      wire_text(backup, "last_error")),
            "prune", "");
    else if (strcmp(state, "failing") == 0)
        judge_advise(judge,
                     judge_add(judge, WARNING, "backup_failing",
                               "The backup is failing: %s. Fix the cause, then try again.",
                               wire_text(backup, "last_error")),
                     "sync", "");
    if (json_is_true(wire_get(backup, "behind")))
        judge_advise(judge,
                     judge_add(judge, WARNING, "backup_behind",
                               "The backup lacks the changes of the last %s.",
                               seconds_text(wire_integer(backup, "lag_seconds")).text),
                     "sync", "");
    if (wire_integer(backup, "missing_bytes") > 0)
        judge_advise(
            judge,
            judge_add(judge, WARNING, "backup_incomplete",
                      "The backup lacks %s that the pool could not read. Try again; if that fails, "
                      "a scrub names the files.",
                      wire_size(backup, "missing_bytes").text),
            "sync", "");
    if (is_unchecked(backup) && strcmp(wire_text(backup, "state"), "stopped") == 0)
        judge_advise(
            judge,
            judge_add(judge, NOTICE, "backup_unchecked",
                      "The pool has no record of whether its newest generation is complete."),
            "sync", "");
    if (*wire_text(backup, "prune_error"))
        judge_advise(judge,
                     judge_add(judge, NOTICE, "prune_failing",
                               "Old generations are not being removed: %s.",
                               wire_text(backup, "prune_error")),
                     "prune", "");
    if (wire_integer(backup, "lost_blobs") > 0)
        judge_advise(
            judge,
            judge_add(judge, WARNING, "backup_damaged",
                      "The backup has lost data that the pool no longer holds, and tierfs verify "
                      "names the generations that lack it. Let them expire, or give them up, with "
                      "all their other files:"),
            "prune", " --drop-damaged");
    if (wire_integer(backup, "unreadable_generations") > 0)
        judge_advise(
            judge,
            judge_add(judge, WARNING, "backup_unreadable",
                      "Some older generations cannot be read. Put their objects back, let them "
                      "expire, or give them up:"),
            "prune", " --drop-unreadable");
}

/* The path of a disk that is there, or NULL. */
static const char *online_disk(const json_t *status)
{
    const json_t *disks = wire_get(status, "disks");
    for (size_t i = 0; i < json_array_size(disks); i++)
        if (json_is_true(wire_get(json_array_get(disks, i), "online")))
            return wire_text(json_array_get(disks, i), "path");
    return NULL;
}

static void judge_habits(struct judge *judge)
{
    const json_t *status = judge->status;
    int64_t total = wire_integer(status, "capacity.total_bytes");
    int64_t due = wire_integer(status, "scrub.due_at");
    if (total > 0 && online_disk(status) &&
        wire_integer(status, "capacity.used_bytes") >= total / 100 * NEARLY_FULL_PERCENT)
        judge_advise(judge,
                     judge_add(judge, NOTICE, "nearly_full", "The pool is nearly full: %s is free.",
                               wire_size(status, "capacity.free_bytes").text),
                     "disk add", " NEW-DISK");
    if (due > 0 && now_seconds() > due + SCRUB_GRACE_SECONDS &&
        !json_is_true(wire_get(status, "scrub.running")))
        judge_advise(judge,
                     judge_add(judge, NOTICE, "scrub_overdue", "A scrub was due %s ago.",
                               seconds_text(now_seconds() - due).text),
                     "scrub", "");
    if (wire_integer(status, "copies") == 1) {
        bool alone = json_array_size(wire_get(status, "disks")) == 1;
        judge_advise(judge,
                     judge_add(judge, NOTICE, "single_copy", "New data is kept on one disk only."),
                     alone ? "disk add" : "set", alone ? " NEW-DISK" : " copies=2");
    }
}

static const json_t *find_kind(const json_t *problems, const char *kind)
{
    for (size_t i = 0; i < json_array_size(problems); i++)
        if (strcmp(wire_text(json_array_get(problems, i), "kind"), kind) == 0)
            return json_array_get(problems, i);
    return NULL;
}

static char *summarise_protection(const struct judge *judge)
{
    const json_t *backup = wire_get(judge->status, "backup");
    bool two = wire_integer(judge->status, "copies") > 1;
    bool shared = two && find_kind(judge->found[NOTICE], "shared_device");
    const char *copies = shared ? "disks that share a device" : two ? "two copies" : "one copy";
    if (!json_is_object(backup) && two && !shared)
        return memory_string("Your data is safe from a disk failure, but has no backup.");
    if (!json_is_object(backup))
        return memory_format("Your data is intact, but has %s and no backup.", copies);
    bool beside = judge->devices->beside_backup;
    const char *verdict = beside ? "intact" : "safe";
    const char *caveat = beside ? ", which shares a device with the pool" : "";
    if (json_is_true(wire_get(backup, "up_to_date")))
        return memory_format("Your data is %s: %s here, and all of it in the backup%s.", verdict,
                             copies, caveat);
    if (json_is_null(wire_get(backup, "generation_at")))
        return memory_format("Your data is intact: %s here; the first backup is not finished.",
                             copies);
    if (is_unchecked(backup))
        return memory_format(
            "Your data is intact: %s here; whether the backup is complete is unknown.", copies);
    return memory_format("Your data is %s: %s here, and a backup of all but the last %s%s.",
                         verdict, copies,
                         seconds_text(wire_integer(backup, "lag_seconds") + 1).text, caveat);
}

static char *summarise_healthy(const struct judge *judge)
{
    AUTO(free) char *protection = summarise_protection(judge);
    bool on_root = find_kind(judge->found[NOTICE], "disk_on_root");
    return memory_format("%s%s", protection, on_root ? " The pool uses the root filesystem." : "");
}

static char *summarise(const struct judge *judge)
{
    static const char *const phrases[][2] = {
        {"pool_failed", "The pool has STOPPED taking writes."},
        {"metadata_full", "The pool has STOPPED taking writes: its disks are full."},
        {"data_lost", "Some of your data is DAMAGED."},
        {"data_unavailable", "Some of your data is on NO WORKING DISK."},
        {"disk_missing", "Your data is intact but AT RISK: a disk is missing."},
        {"disk_read_only", "Your data is intact but AT RISK: a disk is read-only."},
        {"disk_failing", "Your data is intact but AT RISK: a disk is failing."},
        {"degraded", "Your data is intact but AT RISK: some of it lacks redundancy."},
        {"unverified", "It is NOT YET KNOWN whether all your data has its redundancy."},
        {"backup_fenced", "Your data is intact here, but the BACKUP HAS STOPPED."},
        {"backup_failing", "Your data is intact here, but the BACKUP IS FAILING."},
        {"backup_behind", "Your data is intact here, but the BACKUP IS BEHIND."},
        {"backup_incomplete", "The BACKUP IS INCOMPLETE."},
        {"backup_unreadable", "Your data is intact here, but the BACKUP IS DAMAGED."},
        {"backup_damaged", "Your data is intact here, but the BACKUP IS DAMAGED."},
    };
    const json_t *gravest = json_array_get(judge->found[CRITICAL], 0);
    if (!gravest)
        gravest = json_array_get(judge->found[WARNING], 0);
    if (!gravest)
        return summarise_healthy(judge);
    for (size_t i = 0; i < COUNT_OF(phrases); i++)
        if (strcmp(phrases[i][0], wire_text(gravest, "kind")) == 0)
            return memory_string(phrases[i][1]);
    return memory_string(wire_text(gravest, "message"));
}

static const char *pool_name(const json_t *status)
{
    const char *point = wire_text(status, "mount_point");
    return *point ? point : online_disk(status) ?: "POOL";
}

void problems_judge(json_t *status, const struct devices *devices)
{
    AUTO(free) char *pool = text_shell_word(pool_name(status));
    struct judge judge = {status, devices, pool, {json_array(), json_array(), json_array()}};
    const json_t *disks = wire_get(status, "disks");
    judge_losses(&judge);
    for (size_t i = 0; i < json_array_size(disks); i++)
        judge_disk(&judge, json_array_get(disks, i));
    judge_redundancy(&judge);
    judge_doubts(&judge);
    judge_backup(&judge, wire_get(status, "backup"));
    judge_habits(&judge);
    device_notices_add(&judge);

    AUTO(free) char *summary = summarise(&judge);
    json_t *problems = json_array();
    wire_put(status, "summary", text_json(summary));
    wire_put(status, "problems", problems);
    for (enum severity severity = CRITICAL; severity < SEVERITIES; severity++) {
        if (severity == NOTICE)
            wire_put(status, "healthy", json_boolean(json_array_size(problems) == 0));
        REQUIRE(json_array_extend(problems, judge.found[severity]) == 0);
        json_decref(judge.found[severity]);
    }
}

const json_t *problems_find(const json_t *status, const char *kind)
{
    return find_kind(wire_get(status, "problems"), kind);
}
