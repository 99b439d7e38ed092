#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#include "backend/base/log.h"
#include "backend/base/path.h"
#include "backend/pool/locate.h"
#include "backend/upkeep/upkeep.h"
#include "fs/cli/background.h"
#include "fs/cli/common/bucket.h"
#include "fs/cli/common/remote.h"
#include "fs/cli/mount_backup.h"
#include "fs/cli/remount.h"
#include "fs/fuse/volume_session.h"
#include "fs/service/service.h"
#include "fs/service/status.h"
#include "fs/service/supervisor.h"

struct pool_mount {
    const char *pool; /* as typed */
    const struct session_config *config;
    struct service *service;
};

static int attempt_open(void *context, struct error *error)
{
    struct pool_mount *mount = context;
    AUTO_LOCATION struct pool_location location = {0};
    TRY(pool_locate(mount->pool, &location, error));
    if (location.mount_point) {
        /* After a plain umount, the process takes a moment to finish. */
        bool ending = mounts_find(location.mount_point, &(struct mount_entry){0}) < 0;
        return error_set(error, ending ? -EAGAIN : -EBUSY, "the pool is already mounted on %s",
                         location.mount_point);
    }
    struct service_options options = {.paths = (const char *const *)location.disks,
                                      .path_count = location.disk_count,
                                      .read_only = mount->config->read_only,
                                      .mount_point = mount->config->directory};
    int result = service_open(&options, &mount->service, error);
    return result == -EBUSY ? -EAGAIN : result;
}

static void warn_of_problems(struct service *service)
{
    /* The few shards that a crash leaves in doubt are no reason for a warning. */
    upkeep_verify_if_quick(service_upkeep(service));
    AUTO(json_decref) json_t *status = status_collect(service);
    if (!json_is_true(wire_get(status, "healthy")))
        log_warning("%s See tierfs status.", wire_text(status, "summary"));
}

static int start(void *context, const struct session_config *config, struct session **session,
                 struct error *error)
{
    struct pool_mount *mount = context;
    mount->config = config;
    TRY(remote_retry(attempt_open, mount, error));
    int result = volume_session_start(session, config, service_volume(mount->service), error);
    if (result < 0) {
        (void)service_close(mount->service, NULL); /* The first error is the one to report. */
        return result;
    }
    /* An external tierd has had no chance to start yet. */
    if (!settings_is(service_settings(mount->service), "backup.daemon", "external"))
        warn_of_problems(mount->service);
    return 0;
}

static const char *socket_of(void *context)
{
    return service_socket(((struct pool_mount *)context)->service);
}

static void ready(void *context)
{
    service_background(((struct pool_mount *)context)->service);
}

/* A read may be waiting for bytes from the backup, and an unmount must not (invariant 6). */
static void stopping(void *context)
{
    supervisor_stop(service_supervisor(((struct pool_mount *)context)->service));
}

static int finish(void *context, struct error *error)
{
    return service_close(((struct pool_mount *)context)->service, error);
}

static int mount_pool(const struct cli *cli, struct background_mount how, struct error *error)
{
    for (size_t i = 0; i < cli->given_count; i++) {
        const char *name = cli->given[i].option->name;
        if (strcmp(name, "credentials") == 0)
            return cli_usage(error, "a pool finds its S3 keys by a setting: tierfs set POOL "
                                    "backup.credentials=FILE");
        if (strcmp(name, "foreground") != 0)
            return cli_usage(error, "--%s is for mounting a backup's URL, not a pool", name);
    }
    /* A pool has its key, so its processes need not carry the passphrase. */
    char *passphrase = getenv("TIERFS_PASSPHRASE");
    if (passphrase)
        explicit_bzero(passphrase, strlen(passphrase));
    struct pool_mount mount = {.pool = cli->operands[0]};
    how.start = start;
    how.socket = socket_of;
    how.ready = ready;
    how.stopping = stopping;
    how.finish = finish;
    how.context = &mount;
    return background_run(&how, error);
}

static int check_directory(const char *directory, struct error *error)
{
    struct mount_entry entry;
    struct stat status;
    if (mounts_find(directory, &entry) == 0 && entry.at_point) {
        AUTO(free) char *record = NULL;
        if (locate_mount(&entry, &record, error) == -ENOTCONN)
            return -ENOTCONN;
        return error_set(error, -EBUSY, "tierfs is already mounted on %s", directory);
    }
    if (stat(directory, &status) < 0)
        return error_system(error, -errno, "cannot mount on %s", directory);
    return S_ISDIR(status.st_mode) ? 0
                                   : error_system(error, -ENOTDIR, "cannot mount on %s", directory);
}

/*
 * /etc/fstab can give nothing but -o, so a flag that has no letter may stand there too, as in
 * -o follow,credentials=FILE. Those go to `cli`, which then points into `list`; the rest to
 * `options`.
 */
static int sort_options(char *list, struct cli *cli, struct buffer *options, bool *again,
                        struct error *error)
{
    for (char *word; (word = strsep(&list, ","));) {
        size_t length = strcspn(word, "=");
        const struct cli_option *flag = cli->command->options;
        while (flag->name && (flag->letter || strlen(flag->name) != length ||
                              strncmp(flag->name, word, length) != 0))
            flag++;
        if (strcmp(word, "remount") == 0)
            *again = true;
        else if (!flag->name)
            buffer_printf(options, "%s%s", options->length ? "," : "", word);
        else if (!flag->value != !word[length])
            return cli_usage(error, "write the mount option as %s%s%s", flag->name,
                             flag->value ? "=" : "", flag->value ? flag->value : "");
        else
            APPEND(cli->given, cli->given_count,
                   (struct cli_given){flag, flag->value ? word + length + 1 : ""});
    }
    return 0;
}

static int mount_with(const struct cli *cli, const char *options, bool again, struct error *error)
{
    const char *source = cli->operands[0];
    AUTO(free) char *directory = path_absolute(cli->operands[1]);
    struct background_mount how = {.config = {directory, source, options},
                                   .foreground = cli_has(cli, "foreground")};
    TRY(cli_typed(session_check_options(how.config.options, &how.config.read_only, error)));
    if (again)
        return remount(directory, options, error);
    TRY(check_directory(directory, error));
    if (strstr(source, "://"))
        return mount_backup(cli, source, &how, error);
    return mount_pool(cli, how, error);
}

static int run_mount(const struct cli *typed, struct error *error)
{
    struct cli cli = *typed;
    cli.given = NULL;
    cli.given_count = 0;
    AUTO_BUFFER struct buffer list = {0};
    for (size_t i = 0; i < typed->given_count; i++) {
        const struct cli_given *it = &typed->given[i];
        if (strcmp(it->option->name, "options") == 0)
            buffer_printf(&list, "%s%s", list.length ? "," : "", it->value);
        else
            APPEND(cli.given, cli.given_count, *it);
    }
    AUTO_BUFFER struct buffer options = {0};
    bool again = false;
    int result = sort_options((char *)list.data, &cli, &options, &again, error);
    if (result == 0)
        result = mount_with(&cli, (char *)options.data, again, error);
    free(cli.given);
    return result;
}

const struct cli_command mount_commands[] = {
    {
        .name = "mount",
        .usage = "[-f] [-o OPTIONS] POOL DIR\n"
                 "[-f] [-o OPTIONS] [--generation N | --at TIME | --follow] URL DIR",
        .summary = "mount a pool, or a backup for reading",
        .details =
            "Returns once DIR is usable. One of the pool's disks is enough to name it, and a\n"
            "pool that lacks a disk mounts all the same, with a warning. A backup's URL is\n"
            "mounted read-only, with no pool, and its data is fetched as it is read.",
        .example = "tierfs mount -o allow_other /mnt/disk1:/mnt/disk2 /tank",
        .options = CLI_OPTIONS(
            {"foreground", NULL, "stay in the foreground, and log to standard error", 'f'},
            {"options", "OPTIONS", "mount options, such as ro, allow_other or noexec", 'o'},
            BUCKET_CHOICE_OPTIONS,
            {"follow", NULL, "move on to each new generation of the backup", 0},
            {"poll", "TIME", "how often --follow looks for one (10s)", 0},
            {"cache", "SIZE", "memory for the backup's data (128MiB)", 0}, BUCKET_OPTIONS),
        .least = 2,
        .most = 2,
        .run = run_mount,
    },
    {0},
};
