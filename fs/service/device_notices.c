#include "fs/service/device_notices.h"

#include <string.h>

#include "backend/base/log.h"
#include "fs/service/judge.h"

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
        json_t *problem = judge_add(judge, NOTICE, "shared_device",
                                    "%s on the same device: if it fails, %s lost.", names,
                                    sharers.count == 2 ? "both are" : "all are");
        judge_advise_replacing(judge, problem, sharers.last->id, sharers.last->path);
    }
    if (devices->beside_backup)
        judge_advise(
            judge,
            judge_add(judge, NOTICE, "backup_on_pool_device",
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
        json_t *problem = judge_add(judge, NOTICE, "disk_on_root",
                                    "%s on the root filesystem: no disk is mounted there.", names);
        judge_advise_replacing(judge, problem, on_root.last->id, on_root.last->path);
    }
    if (exposed.count > 0) {
        AUTO(free) char *names = name_subjects(&exposed);
        json_t *problem =
            judge_add(judge, NOTICE, "disk_not_private",
                      "%s not private: other users can read your files and the backup's "
                      "key there. Mount such a disk with umask=077, or replace it.",
                      names);
        judge_advise_replacing(judge, problem, exposed.last->id, exposed.last->path);
    }
}

void device_notices_add(struct judge *judge)
{
    judge_shared_devices(judge);
    judge_filesystems(judge);
}

void device_notices_log(const json_t *status)
{
    static const char *const kinds[] = {"shared_device", "backup_on_pool_device", "disk_on_root",
                                        "disk_not_private"};
    const json_t *problems = wire_get(status, "problems");
    for (size_t i = 0; i < json_array_size(problems); i++)
        for (size_t kind = 0; kind < COUNT_OF(kinds); kind++)
            if (strcmp(wire_text(json_array_get(problems, i), "kind"), kinds[kind]) == 0)
                log_warning("%s", wire_text(json_array_get(problems, i), "message"));
}
