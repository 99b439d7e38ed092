#include "fs/service/problems.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "backend/base/clock.h"
#include "backend/base/log.h"
#include "backend/base/text.h"
#include "backend/base/units.h"

#define NEARLY_FULL_PERCENT 95
#define SCRUB_GRACE_SECONDS ((int64_t)7 * 86400)

enum severity {
    CRITICAL,
    WARNING,
    NOTICE,
    SEVERITIES,
};

static const char *const severity_names[] = {"critical", "warning", "notice"};

struct judge {
    const json_t *status;
    const struct devices *devices;
    char *pool; /* POOL, ready for a shell */
    json_t *found[SEVERITIES];
};

static json_t *found(struct judge *judge, enum severity severity, const char *kind,
                     const char *format, ...) PRINTF_LIKE(4);
static json_t *found(struct judge *judge, enum severity severity, const char *kind,
                     const char *format, ...)
{
    AUTO(free) char *message = NULL;
    va_list arguments;
    va_start(arguments, format);
    REQUIRE(vasprintf(&message, format, arguments) >= 0);
    va_end(arguments);
    /* A cause that is quoted may end in a question. */
    char *doubled = strstr(message, "?.");
    if (doubled && (!doubled[2] || doubled[2] == ' '))
        memmove(doubled + 1, doubled + 2, strlen(doubled + 1));
    json_t *problem = json_pack("{s:s, s:s, s:o}", "kind", kind, "severity",
                                severity_names[severity], "message", text_json(message));
    wire_append(judge->found[severity], problem);
    return problem;
}

/* The command is `tierfs VERB POOL`, then `rest`. */
static void advise(struct judge *judge, json_t *problem, const char *verb, const char *rest)
{
    AUTO(free) char *command = memory_format("tierfs %s %s%s", verb, judge->pool, rest);
    wire_put(problem, "command", text_json(command));
}

static void advise_replacing(struct judge *judge, json_t *problem, int64_t id, const char *path)
{
    AUTO(free) char *rest = memory_format(" %" PRId64 " NEW-DISK", id);
    advise(judge, problem, "disk replace", rest);
    wire_put(problem, "disk_path", text_json(path));
    wire_put(problem, "disk_id", json_integer(id));
}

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
            found(judge, NOTICE, "disk_failed", "Disk %" PRId64 " (%s) has failed.", id, path);
    else if (!json_is_true(wire_get(disk, "online")))
        problem = found(judge, WARNING, "disk_missing",
                        "Disk %" PRId64 " (%s) is missing: %s. Bring it back, or replace it.", id,
                        path, wire_text(disk, "trouble"));
    else if (json_is_true(wire_get(disk, "read_only")) &&
             !json_is_true(wire_get(judge->status, "read_only")))
        problem = found(judge, WARNING, "disk_read_only",
                        "Disk %" PRId64 " (%s) is read-only, as a filesystem becomes after an "
                        "error. It is still read. Make it writable, or replace it.",
                        id, path);
    else if (strcmp(wire_text(disk, "health"), "failing") == 0)
        problem = found(judge, WARNING, "disk_failing", "Disk %" PRId64 " (%s) is failing: %s.", id,
                        path, wire_text(disk, "complaint"));
    else if (json_is_true(wire_get(disk, "out_of_inodes")))
        problem =
            found(judge, WARNING, "disk_out_of_inodes",
                  "Disk %" PRId64 " (%s) takes no more data, because its filesystem is out of "
                  "inodes. Delete other files from it, or replace it.",
                  id, path);
    else if (errors > 0)
        problem = found(judge, NOTICE, "disk_errors",
                        "Disk %" PRId64 " (%s) has given %" PRId64
                        " error%s. If the count grows, replace it.",
                        id, path, errors, errors == 1 ? "" : "s");
    else
        return;
    advise_replacing(judge, problem, id, path);
}

static void judge_unreadable(struct judge *judge, int64_t files)
{
    const char *url = wire_text(judge->status, "backup.url");
    bool out_of_reach = strcmp(wire_text(judge->status, "backup.state"), "failing") == 0;
    const char *hope = out_of_reach ? "The backup may have the rest; mend it, then fetch that."
                       : *url       ? "An older generation may have a sound version."
                                    : "Bring back any missing disk, then check again.";
    json_t *problem =
        found(judge, CRITICAL, "data_lost", "%" PRId64 " file%s cannot be read in full. %s", files,
              files == 1 ? "" : "s", hope);
    if (!*url || out_of_reach) {
        advise(judge, problem, "scrub", "");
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
        advise(judge,
               found(judge, CRITICAL, "metadata_full",
                     "Writes fail, because the disks that hold the metadata are full. Leave the "
                     "pool mounted, and delete files from it or from those disks, or add disks."),
               "disk add", " NEW-DISK");
    else if (waits_for_disks && all_left_are_read_only(status))
        advise(judge,
               found(judge, CRITICAL, "pool_failed",
                     "Writes fail, because the disks that are left are read-only. Make one "
                     "writable, or add another."),
               "disk add", " NEW-DISK");
    else if (waits_for_disks)
        advise(judge,
               found(judge, CRITICAL, "pool_failed",
                     "Writes fail, because %s. They resume by themselves once one is back. If none "
                     "will be, unmount the pool, which loses the changes that are waiting.",
                     wire_text(status, "failure")),
               "umount", "");
    else if (*wire_text(status, "failure"))
        advise(judge,
               found(judge, CRITICAL, "pool_failed",
                     "Writes fail, because %s. Before anything else, unmount the pool, mend the "
                     "cause and mount it again.",
                     wire_text(status, "failure")),
               "umount", "");
    if (files > 0)
        judge_unreadable(judge, files);
    if (wire_integer(status, "lost_bytes") > 0)
        advise(judge,
               found(judge, CRITICAL, "data_unavailable",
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
    advise(judge, found(judge, WARNING, "degraded", "%s", (char *)text.data),
           *stuck ? "disk add" : "upkeep", *stuck ? " NEW-DISK" : "");
}

static void judge_doubts(struct judge *judge)
{
    if (wire_integer(judge->status, "unverified_bytes") > 0)
        advise(judge,
               found(judge, WARNING, "unverified",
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
        advise(judge,
               found(judge, NOTICE, "no_backup",
                     "There is no backup, so a fire or a theft would lose everything."),
               "set", " backup.url=s3://BUCKET/PREFIX");
        return;
    }
    /* Nothing has shown that the trouble is over. */
    if (strcmp(state, "stopped") == 0)
        state = wire_text(backup, "last_outcome");
    if (strcmp(state, "fenced") == 0)
        advise(judge,
               found(judge, WARNING, "backup_fenced", "The backup has stopped, because %s.",
                     wire_text(backup, "last_error")),
               "sync", " --take-over");
    else if (strcmp(state, "failing") == 0 && json_is_true(wire_get(backup, "full")))
        advise(judge,
               found(judge, WARNING, "backup_failing",
                     "The backup is full: %s. Give it more room, or keep less with backup.keep "
                     "and prune.",
                     wire_text(backup, "last_error")),
               "prune", "");
    else if (strcmp(state, "failing") == 0)
        advise(judge,
               found(judge, WARNING, "backup_failing",
                     "The backup is failing: %s. Mend the cause, then try again.",
                     wire_text(backup, "last_error")),
               "sync", "");
    if (json_is_true(wire_get(backup, "behind")))
        advise(judge,
               found(judge, WARNING, "backup_behind",
                     "The backup lacks the changes of the last %s.",
                     seconds_text(wire_integer(backup, "lag_seconds")).text),
               "sync", "");
    if (wire_integer(backup, "missing_bytes") > 0)
        advise(judge,
               found(judge, WARNING, "backup_incomplete",
                     "The backup lacks %s that the pool could not read. Try again; if that fails, "
                     "a scrub names the files.",
                     wire_size(backup, "missing_bytes").text),
               "sync", "");
    if (is_unchecked(backup) && strcmp(wire_text(backup, "state"), "stopped") == 0)
        advise(judge,
               found(judge, NOTICE, "backup_unchecked",
                     "The pool has no record of whether its newest generation is complete."),
               "sync", "");
    if (*wire_text(backup, "prune_error"))
        advise(judge,
               found(judge, NOTICE, "prune_failing", "Old generations are not being removed: %s.",
                     wire_text(backup, "prune_error")),
               "prune", "");
    if (wire_integer(backup, "lost_blobs") > 0)
        advise(judge,
               found(judge, WARNING, "backup_damaged",
                     "The backup has lost data that the pool no longer holds, and tierfs verify "
                     "names the generations that lack it. Let them expire, or give them up, with "
                     "all their other files:"),
               "prune", " --drop-damaged");
    if (wire_integer(backup, "unreadable_generations") > 0)
        advise(judge,
               found(judge, WARNING, "backup_unreadable",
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
        advise(judge,
               found(judge, NOTICE, "nearly_full", "The pool is nearly full: %s is free.",
                     wire_size(status, "capacity.free_bytes").text),
               "disk add", " NEW-DISK");
    if (due > 0 && now_seconds() > due + SCRUB_GRACE_SECONDS &&
        !json_is_true(wire_get(status, "scrub.running")))
        advise(judge,
               found(judge, NOTICE, "scrub_overdue", "A scrub was due %s ago.",
                     seconds_text(now_seconds() - due).text),
               "scrub", "");
    if (wire_integer(status, "copies") == 1) {
        bool alone = json_array_size(wire_get(status, "disks")) == 1;
        advise(judge, found(judge, NOTICE, "single_copy", "New data is kept on one disk only."),
               alone ? "disk add" : "set", alone ? " NEW-DISK" : " copies=2");
    }
}

/* The disks that one notice is about. Starts as {0}. */
struct subjects {
    const struct disk_info *first;
    const struct disk_info *last;
    size_t count;
};

static void add_subject(struct subjects *subjects, const struct disk_info *disk)
{
    if (subjects->count++ == 0)
        subjects->first = disk;
    subjects->last = disk;
}

/* With the verb: "/a is", or "/a and /b are". */
static char *name_subjects(const struct subjects *subjects)
{
    if (subjects->count == 1)
        return memory_format("%s is", subjects->first->path);
    if (subjects->count == 2)
        return memory_format("%s and %s are", subjects->first->path, subjects->last->path);
    return memory_format("%s and %zu more disks are", subjects->last->path, subjects->count - 1);
}

static void judge_shared_devices(struct judge *judge)
{
    const struct devices *devices = judge->devices;
    for (size_t group = 0; group < devices->count; group++) {
        struct subjects sharers = {0};
        for (size_t i = group; i < devices->count; i++)
            if (devices->groups[i] == group)
                add_subject(&sharers, &devices->disks[i]);
        if (sharers.count < 2)
            continue;
        AUTO(free) char *names = name_subjects(&sharers);
        json_t *problem =
            found(judge, NOTICE, "shared_device", "%s on the same device: if it fails, %s lost.",
                  names, sharers.count == 2 ? "both are" : "all are");
        advise_replacing(judge, problem, sharers.last->id, sharers.last->path);
    }
    if (devices->beside_backup)
        advise(judge,
               found(judge, NOTICE, "backup_on_pool_device",
                     "The backup is on the same device as %s: if it fails, both are lost.",
                     devices->beside_backup->path),
               "set", " backup.url=NEW-URL");
}

static void judge_filesystems(struct judge *judge)
{
    const struct devices *devices = judge->devices;
    struct subjects on_root = {0};
    struct subjects exposed = {0};
    for (size_t i = 0; i < devices->count; i++) {
        if (devices->disks[i].facts.is_root)
            add_subject(&on_root, &devices->disks[i]);
        if (devices->disks[i].exposed)
            add_subject(&exposed, &devices->disks[i]);
    }
    if (on_root.count > 0) {
        AUTO(free) char *names = name_subjects(&on_root);
        json_t *problem = found(judge, NOTICE, "disk_on_root",
                                "%s on the root filesystem: no disk is mounted there.", names);
        advise_replacing(judge, problem, on_root.last->id, on_root.last->path);
    }
    if (exposed.count > 0) {
        AUTO(free) char *names = name_subjects(&exposed);
        json_t *problem = found(judge, NOTICE, "disk_not_private",
                                "%s not private: other users can read your files and the backup's "
                                "key there. Mount such a disk with umask=077, or replace it.",
                                names);
        advise_replacing(judge, problem, exposed.last->id, exposed.last->path);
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
    judge_shared_devices(&judge);
    judge_filesystems(&judge);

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

void problems_warn_of_devices(const json_t *status)
{
    static const char *const kinds[] = {"shared_device", "backup_on_pool_device", "disk_on_root",
                                        "disk_not_private"};
    const json_t *problems = wire_get(status, "problems");
    for (size_t i = 0; i < json_array_size(problems); i++)
        for (size_t kind = 0; kind < COUNT_OF(kinds); kind++)
            if (strcmp(wire_text(json_array_get(problems, i), "kind"), kinds[kind]) == 0)
                log_warning("%s", wire_text(json_array_get(problems, i), "message"));
}
