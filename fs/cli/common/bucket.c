#include "fs/cli/common/bucket.h"

#include <errno.h>

#include "backend/base/log.h"
#include "backend/base/path.h"
#include "backend/base/units.h"

void bucket_stop_meter(struct bucket *bucket)
{
    if (bucket->archive)
        archive_watch(bucket->archive, NULL);
    if (bucket->meter)
        meter_stop(TAKE(bucket->meter));
}

void bucket_close(struct bucket *bucket)
{
    bucket_stop_meter(bucket);
    if (bucket->archive)
        archive_close(bucket->archive);
    object_close(bucket->store);
    if (bucket->key)
        passphrase_free(bucket->key);
    free(bucket->credentials);
    *bucket = (struct bucket){0};
}

static int open_store(const struct bucket *bucket, bool writable, struct object_store **store,
                      struct error *error)
{
    struct object_options options = {.credentials_file = bucket->credentials,
                                     .read_only = !writable};
    return object_open(bucket->url, &options, store, error);
}

static int try_key(struct bucket *bucket, struct object_store *store, const char *passphrase,
                   struct error *error)
{
    METER_SHOWING("opening the backup");
    return archive_unlock(store, passphrase, &bucket->key, error);
}

int bucket_unlock(struct bucket *bucket, const struct cli *cli, const char *url,
                  struct error *error)
{
    TRY(cli_typed(object_check_url(url, error)));
    bucket->url = url;
    if (cli_has(cli, "credentials"))
        bucket->credentials = path_absolute(cli_value(cli, "credentials"));
    AUTO(object_close) struct object_store *store = NULL;
    TRY(open_store(bucket, false, &store, error));
    int result = try_key(bucket, store, NULL, error);
    /* Whoever can write to the bucket can put their own backup there, but not under our key. */
    if (result == 0 && (cli_has(cli, "passphrase-file") || getenv("TIERFS_PASSPHRASE")))
        log_warning("a passphrase was given, but %s is not encrypted; if it should be, it has been "
                    "replaced",
                    url);
    if (result != -ENOKEY)
        return result;
    AUTO(passphrase_free) char *passphrase = NULL;
    TRY(passphrase_get(cli, false, &passphrase, error));
    return try_key(bucket, store, passphrase, error);
}

int bucket_connect(struct bucket *bucket, bool writable, size_t cache_bytes, struct error *error)
{
    TRY(open_store(bucket, writable, &bucket->store, error));
    struct archive_options options = {.cache_bytes = cache_bytes};
    TRY(archive_open(bucket->store, bucket->key, &options, &bucket->archive, error));
    bucket->meter = meter_watch("opening the backup");
    archive_watch(bucket->archive, meter_progress(bucket->meter));
    return 0;
}

int bucket_parse_choice(const struct cli *cli, struct reader_choice *choice, struct error *error)
{
    TRY(cli_exclusive(cli, "generation", "at", error));
    *choice = (struct reader_choice){.by_time = cli_has(cli, "at")};
    if (choice->by_time)
        return cli_typed(units_parse_time(cli_value(cli, "at"), &choice->time_ns, error));
    if (cli_has(cli, "generation"))
        return cli_typed(units_parse_count(cli_value(cli, "generation"), 1, INT64_MAX,
                                           &choice->generation, error));
    return 0;
}
