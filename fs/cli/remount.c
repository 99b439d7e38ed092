#include "fs/cli/remount.h"

#include <errno.h>
#include <string.h>
#include <sys/mount.h>

#include "backend/base/text.h"
#include "backend/pool/locate.h"
#include "fs/cli/common/cli.h"
#include "fs/cli/common/remote.h"

static const struct {
    const char *on;
    const char *off;
    unsigned long flag;
} flag_names[] = {
    {"ro", "rw", MS_RDONLY},       {"nosuid", "suid", MS_NOSUID},     {"nodev", "dev", MS_NODEV},
    {"noexec", "exec", MS_NOEXEC}, {"sync", "async", MS_SYNCHRONOUS},
};

static bool contradicts(const char *option, const struct mount_entry *mount)
{
    return strcmp(option, mount->shared ? "noallow_other" : "allow_other") == 0;
}

static int apply_options(const char *options, const struct mount_entry *mount, unsigned long *flags,
                         struct error *error)
{
    AUTO(free) char *list = memory_string(options ? options : "");
    char *rest = list;
    for (const char *option; (option = strsep(&rest, ","));) {
        if (contradicts(option, mount))
            return cli_usage(error, "a remount cannot set %s; unmount it and mount it again",
                             option);
        for (size_t i = 0; i < COUNT_OF(flag_names); i++) {
            if (strcmp(option, flag_names[i].on) == 0)
                *flags |= flag_names[i].flag;
            else if (strcmp(option, flag_names[i].off) == 0)
                *flags &= ~flag_names[i].flag;
        }
    }
    return 0;
}

static int ask(const char *directory, const char *name, json_t *arguments, json_t **answer,
               struct error *error)
{
    return remote_once(&(struct remote_options){.pool = directory},
                       &(struct wire_request){name, arguments, .result = answer}, error);
}

/* A backup's mount has no socket. */
static int find_abilities(const struct mount_entry *mount, bool *is_pool, bool *writable,
                          struct error *error)
{
    AUTO(free) char *record = NULL;
    TRY(locate_mount(mount, &record, error));
    AUTO(free) char *socket = NULL;
    *is_pool = locate_mount_socket(mount, &socket, error) == 0;
    AUTO(json_decref) json_t *status = NULL;
    if (*is_pool)
        TRY(ask(mount->point, "status", NULL, &status, error));
    *writable = json_is_false(wire_get(status, "read_only"));
    return 0;
}

static int change_flags(const char *point, unsigned long flags, struct error *error)
{
    if (mount(NULL, point, NULL, MS_REMOUNT | MS_NOATIME | flags, NULL) == 0)
        return 0;
    if (errno != EBUSY)
        return error_system(error, -errno, "cannot remount %s", point);
    AUTO(free) char *word = text_shell_word(point);
    return error_set(error, -EBUSY, "%s has files open for writing; to see them, run: fuser -vm %s",
                     point, word);
}

int remount(const char *directory, const char *options, struct error *error)
{
    struct mount_entry mount;
    int result = mounts_find(directory, &mount);
    if (result == -ENODEV || (result == 0 && !mount.at_point))
        return error_set(error, -EINVAL, "%s is not a tierfs mount point", directory);
    if (result < 0)
        return error_system(error, result, "cannot remount %s", directory);
    bool is_pool = false;
    bool writable = false;
    TRY(find_abilities(&mount, &is_pool, &writable, error));

    bool trusted = is_pool && mount.owner == 0;
    unsigned long flags = (trusted ? 0 : MS_NOSUID | MS_NODEV) | (writable ? 0 : MS_RDONLY);
    TRY(apply_options(options, &mount, &flags, error));
    /* mount(8) says rw whenever nobody said ro, which a backup's first mount overlooks too. */
    if (!is_pool)
        flags |= MS_RDONLY;
    if (!writable && !(flags & MS_RDONLY))
        return error_set(error, -EROFS,
                         "the pool on %s was opened read-only; unmount it and mount it again",
                         mount.point);
    TRY(change_flags(mount.point, flags, error));
    if (!writable || !(flags & MS_RDONLY))
        return 0;
    AUTO(json_decref) json_t *arguments = json_pack("{s:b}", "local", true);
    AUTO(json_decref) json_t *answer = NULL;
    return ask(mount.point, "sync", arguments, &answer, error);
}
