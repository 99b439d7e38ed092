#include "backend/pool/locate.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "backend/base/clock.h"
#include "backend/base/path.h"
#include "backend/base/runtime.h"
#include "backend/base/text.h"
#include "backend/base/wire.h"

/* A mount appears a moment before its process can record it. */
#define RECORD_WAIT_NS (10 * SECOND_NS)
#define ANSWER_WAIT_NS (30 * SECOND_NS)

char *locate_pool_name(const uint8_t id[POOL_ID_BYTES])
{
    char digits[2 * POOL_ID_BYTES + 1];
    bytes_to_hex(digits, id, POOL_ID_BYTES);
    return memory_format("pool-%s", digits);
}

char *locate_mount_name(dev_t device)
{
    return memory_format("mount-%u:%u", major(device), minor(device));
}

/* The outcome file is made last, so with it the record is whole. */
static int take_record(void *context, const char *path)
{
    AUTO(free) char *outcome = memory_format("%s/" LOCATE_OUTCOME, path);
    if (access(outcome, F_OK) < 0)
        return 0;
    *(char **)context = memory_string(path);
    return RUNTIME_FOUND;
}

int locate_mount(const struct mount_entry *mount, char **directory, struct error *error)
{
    if (geteuid() != 0 && geteuid() != mount->owner)
        return error_set(error, -EACCES, "%s was mounted by %s, so only %s can manage it",
                         mount->point, mount->owner ? "another user" : "root",
                         mount->owner ? "that user and root" : "root");
    AUTO(free) char *name = locate_mount_name(mount->device);
    int64_t deadline_ns = clock_monotonic_ns() + RECORD_WAIT_NS;
    while (runtime_each(name, mount->owner, take_record, directory) == 0) {
        struct statvfs space;
        AUTO(free) char *word = text_shell_word(mount->point);
        if (statvfs(mount->point, &space) < 0 && (errno == ENOTCONN || errno == ECONNABORTED))
            return error_set(error, -ENOTCONN,
                             "the process of the mount on %s has died; run: tierfs umount %s",
                             mount->point, word);
        if (clock_monotonic_ns() > deadline_ns)
            return error_set(error, -ESRCH, "cannot find the process of the mount on %s",
                             mount->point);
        clock_sleep_ns(10 * MILLISECOND_NS);
    }
    return 0;
}

int locate_mount_socket(const struct mount_entry *mount, char **socket, struct error *error)
{
    AUTO(free) char *directory = NULL;
    TRY(locate_mount(mount, &directory, error));
    AUTO(free) char *link = memory_format("%s/" LOCATE_SOCKET, directory);
    *socket = realpath(link, NULL);
    if (!*socket)
        return error_set(error, -ENOTSUP, "%s is a mounted backup, not a pool", mount->point);
    return 0;
}

struct question {
    json_t *disk;
    struct pool_location *location;
    struct error *error;
};

static int ask_service(void *context, const char *path)
{
    struct question *question = context;
    AUTO(free) char *socket = memory_format("%s/" LOCATE_SOCKET, path);
    AUTO(wire_close) struct wire_client *client = NULL;
    AUTO(json_decref) json_t *answer = NULL;
    if (wire_connect(socket, &client, NULL) < 0)
        return 0;
    wire_set_timeout(client, ANSWER_WAIT_NS);
    struct wire_request request = {"identify", question->disk, .result = &answer};
    if (wire_request(client, &request, NULL) == -ETIMEDOUT)
        return error_set(question->error, -ETIMEDOUT,
                         "the process that has the pool open does not answer");
    if (!json_is_true(json_object_get(answer, "member")))
        return 0;
    question->location->socket = TAKE(socket);
    question->location->mount_point = text_unpack(json_object_get(answer, "mount_point"));
    return RUNTIME_FOUND;
}

/* Fills in `location` if a process has this very disk open. */
static int locate_disk(const char *disk, struct pool_location *location, struct error *error)
{
    uint8_t id[POOL_ID_BYTES];
    struct stat status;
    AUTO(free) char *folder = memory_format("%s/" POOL_FOLDER, disk);
    if (pool_identify(disk, id, NULL) < 0 || stat(folder, &status) < 0)
        return 0;
    AUTO(free) char *name = locate_pool_name(id);
    AUTO(json_decref) json_t *facts = NULL;
    facts = json_pack("{s:o, s:I, s:I}", "path", text_pack(disk), "device",
                      (json_int_t)status.st_dev, "inode", (json_int_t)status.st_ino);
    struct question question = {facts, location, error};
    TRY(runtime_each(name, status.st_uid, ask_service, &question));
    return 0;
}

static int split_disks(const char *pool, struct pool_location *location, struct error *error)
{
    /* A directory may have a colon in its name. */
    const char *separators = access(pool, F_OK) == 0 ? "" : ":";
    AUTO(free) char *copy = memory_string(pool);
    char *rest = copy;
    for (const char *disk; (disk = strsep(&rest, separators));) {
        if (!*disk)
            return error_set(error, -EINVAL, "'%s' has an empty path where a disk belongs", pool);
        if (location->disk_count == POOL_DISKS_MAX)
            return error_set(error, -E2BIG, "a pool has at most %d disks", POOL_DISKS_MAX);
        APPEND(location->disks, location->disk_count, path_absolute(disk));
    }
    return 0;
}

int pool_locate(const char *pool, struct pool_location *location, struct error *error)
{
    if (strstr(pool, "://"))
        return error_set(error, -EINVAL, "%s is a backup; this needs a mount point or a disk",
                         pool);
    struct mount_entry mount;
    uint8_t id[POOL_ID_BYTES];
    /* The disks of one pool may lie inside the mount of another. */
    if (mounts_find(pool, &mount) == 0 && (mount.at_point || pool_identify(pool, id, NULL) < 0)) {
        TRY(locate_mount_socket(&mount, &location->socket, error));
        location->mount_point = memory_string(mount.point);
        return 0;
    }
    TRY(split_disks(pool, location, error));
    for (size_t i = 0; i < location->disk_count && !location->socket; i++)
        TRY(locate_disk(location->disks[i], location, error));
    return 0;
}

void pool_location_free(struct pool_location *location)
{
    for (size_t i = 0; i < location->disk_count; i++)
        free(location->disks[i]);
    free(location->disks);
    free(location->socket);
    free(location->mount_point);
    *location = (struct pool_location){0};
}
