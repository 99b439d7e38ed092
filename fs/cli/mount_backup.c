#include "fs/cli/mount_backup.h"

#include "backend/base/clock.h"
#include "backend/base/units.h"
#include "fs/cli/common/bucket.h"
#include "fs/fuse/backup_session.h"

#define DEFAULT_POLL_NS (10 * SECOND_NS)
#define POLL_MIN_NS (100 * MILLISECOND_NS)
#define POLL_MAX_NS (365 * DAY_NS)
/* Less would not hold the frame that is being read. */
#define CACHE_MIN (8 * MIB)

struct mounted_backup {
    struct bucket bucket;
    struct reader_choice choice;
    uint64_t cache_bytes;
    struct backup_session session;
};

static int finish(void *context, struct error *error)
{
    (void)error;
    struct backup_session *session = &((struct mounted_backup *)context)->session;
    if (session->browser)
        browser_free(TAKE(session->browser));
    if (session->reader)
        reader_close(TAKE(session->reader));
    return 0;
}

static int open_and_mount(struct mounted_backup *mounted, const struct session_config *config,
                          struct session **session, struct error *error)
{
    struct catalog *files;
    bool fell_back;
    TRY(bucket_connect(&mounted->bucket, false, mounted->cache_bytes, error));
    TRY(reader_open(mounted->bucket.archive, &mounted->session.reader, error));
    TRY(reader_choose(mounted->session.reader, &mounted->choice, &files, &fell_back, error));
    bucket_stop_meter(&mounted->bucket);
    mounted->session.browser = browser_new(mounted->session.reader, files);
    return backup_session_start(session, config, &mounted->session, error);
}

static int start(void *context, const struct session_config *config, struct session **session,
                 struct error *error)
{
    int result = open_and_mount(context, config, session, error);
    if (result < 0)
        finish(context, NULL);
    return result;
}

static void stopping(void *context)
{
    backup_session_stop(&((struct mounted_backup *)context)->session);
}

static int parse_options(const struct cli *cli, struct mounted_backup *mounted, struct error *error)
{
    TRY(cli_exclusive(cli, "follow", "generation", error));
    TRY(cli_exclusive(cli, "follow", "at", error));
    TRY(bucket_parse_choice(cli, &mounted->choice, error));
    if (cli_has(cli, "cache")) {
        TRY(cli_typed(units_parse_size(cli_value(cli, "cache"), &mounted->cache_bytes, error)));
        if (mounted->cache_bytes < CACHE_MIN)
            return cli_usage(error, "--cache must be at least %s", units_size(CACHE_MIN).text);
    }
    int64_t *follow_ns = &mounted->session.follow_ns;
    *follow_ns = cli_has(cli, "follow") ? DEFAULT_POLL_NS : 0;
    if (!cli_has(cli, "poll"))
        return 0;
    if (!cli_has(cli, "follow"))
        return cli_usage(error, "--poll is for --follow");
    TRY(cli_typed(units_parse_duration(cli_value(cli, "poll"), follow_ns, error)));
    if (*follow_ns < POLL_MIN_NS || *follow_ns > POLL_MAX_NS)
        return cli_usage(error, "--poll must be from 100ms to 365d");
    return 0;
}

int mount_backup(const struct cli *cli, const char *url, const struct background_mount *how,
                 struct error *error)
{
    struct mounted_backup mounted = {0};
    TRY(parse_options(cli, &mounted, error));
    struct background_mount mount = {.config = how->config,
                                     .foreground = how->foreground,
                                     .start = start,
                                     .stopping = stopping,
                                     .finish = finish,
                                     .context = &mounted};
    int result = bucket_unlock(&mounted.bucket, cli, url, error);
    if (result == 0)
        result = background_run(&mount, error);
    bucket_close(&mounted.bucket);
    return result;
}
