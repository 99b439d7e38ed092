#include "fs/service/paths.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#include "backend/base/path.h"
#include "backend/base/text.h"
#include "backend/pool/members.h"
#include "fs/service/service.h"

#define FILE_SCHEME "file://"

/* NULL for a backup that is not a directory. */
static char *backup_directory(const char *url)
{
    if (strncmp(url, FILE_SCHEME, strlen(FILE_SCHEME)) != 0)
        return NULL;
    return path_absolute(url + strlen(FILE_SCHEME));
}

int paths_check_mount_point(struct pool *pool, const char *mount_point, struct error *error)
{
    size_t count;
    AUTO(free) struct disk_info *disks = pool_disks(pool, &count);
    for (size_t i = 0; i < count; i++) {
        if (path_within(mount_point, disks[i].path))
            return error_set(error, -EINVAL, "the mount point %s is inside the pool's disk %s",
                             mount_point, disks[i].path);
        if (path_within(disks[i].path, mount_point))
            return error_set(error, -EINVAL, "mounting on %s would hide the pool's disk %s",
                             mount_point, disks[i].path);
    }
    AUTO(free) char *url = settings_text(pool_settings(pool), "backup.url");
    AUTO(free) char *directory = backup_directory(url);
    if (directory && path_within(directory, mount_point))
        return error_set(error, -EINVAL, "mounting on %s would hide the backup %s", mount_point,
                         url);
    return 0;
}

int paths_check_backup(struct pool *pool, const char *mount_point, const char *url,
                       struct error *error)
{
    AUTO(free) char *directory = backup_directory(url);
    if (!directory)
        return 0;
    if (mount_point && path_within(directory, mount_point))
        return error_set(error, -EINVAL, "the backup %s would be inside the pool itself", url);
    size_t count;
    AUTO(free) struct disk_info *disks = pool_disks(pool, &count);
    for (size_t i = 0; i < count; i++)
        if (path_within(directory, disks[i].path))
            return error_set(error, -EINVAL, "the backup %s would be inside the pool's disk %s",
                             url, disks[i].path);
    return 0;
}

/* By inode, since one folder can have several paths. Only the caller's own device is touched. */
static bool is_same_disk(const struct disk_info *disk, const char *path, const json_t *request)
{
    if (strcmp(disk->path, path) == 0)
        return true;
    if (!disk->online ||
        disk->device != (uint64_t)json_integer_value(json_object_get(request, "device")))
        return false;
    AUTO(free) char *folder = memory_format("%s/" POOL_FOLDER, disk->path);
    struct stat status;
    return stat(folder, &status) == 0 &&
           status.st_ino == (uint64_t)json_integer_value(json_object_get(request, "inode"));
}

/* {path, device, inode} of a disk's folder -> {member, mount_point}; see backend/pool/locate.c. */
static int handle_identify(struct service *service, struct wire_call *call, struct error *error)
{
    AUTO(free) char *path = text_unpack(json_object_get(call->request, "path"));
    if (!path)
        return error_set(error, -EINVAL, "identify: the request names no path");
    size_t count;
    AUTO(free) struct disk_info *disks = pool_disks(service_pool(service), &count);
    bool member = false;
    for (size_t i = 0; i < count && !member; i++)
        member = is_same_disk(&disks[i], path, call->request);
    const char *mount_point = service_mount_point(service);
    wire_put(call->result, "member", json_boolean(member));
    wire_put(call->result, "mount_point", mount_point ? text_pack(mount_point) : json_null());
    return 0;
}

const struct service_request path_requests[] = {
    {"identify", handle_identify, false},
    {0},
};
